"""Spatial Tweedie double generalized linear models."""

from spatweedie.errors import ConvergenceWarning, InputError, SpatweedieWarning

__version__ = "0.1.0"

__all__ = ["ConvergenceWarning", "InputError", "SpatweedieWarning"]
