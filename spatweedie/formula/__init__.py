"""The formula interface; see `spatweedie.formula.api`."""
