"""The entry point in the manner of statsmodels: ``import spatweedie.formula.api as smf``."""

from spatweedie.model import SpatialTweedie

__all__ = ["spatial_tweedie"]

spatial_tweedie = SpatialTweedie.from_formula
