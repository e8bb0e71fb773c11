"""Checking the plain numbers and arrays that functions outside the model take."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatweedie.arrays import Floats
from spatweedie.errors import InputError


def as_floats(values: ArrayLike, name: str) -> Floats:
    """Convert to a float array, or refuse by the argument's name."""
    try:
        if isinstance(values, pd.Series):  # NumPy cannot convert pd.NA
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}). Convert it first.") from None


def as_count(value: object, name: str) -> int:
    """Convert to a positive whole number, or refuse by the argument's name."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name}={value!r} cannot be used. Give an integer of at least 1.")
    return int(value)
