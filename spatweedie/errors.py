"""The package's error and warnings, and the pieces that their messages share."""

from __future__ import annotations

import difflib
import importlib
import inspect
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class SpatweedieWarning(UserWarning):
    """Base class of every warning that the package gives."""


class ConvergenceWarning(SpatweedieWarning):
    """A fit stopped short of its optimum, or an estimate lies on a bound."""


def warn(message: str, category: type[SpatweedieWarning] = SpatweedieWarning) -> None:
    """Give a warning that points at the caller's own line, however deep it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("spatweedie."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Collection[Any], most: int = 5) -> str:
    """Show the first few of some values, and count the rest."""
    plain = (v.item() if isinstance(v, np.generic) else v for v in islice(values, most))
    shown = ", ".join(repr(value) for value in plain)
    return f"{shown} and {len(values) - most:,} more" if len(values) > most else shown


def counted(count: float, noun: str) -> str:
    """Put a count before a noun with a regular plural: ``1 row``, ``1,200 rows``."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Name the choice nearest to a misspelt name, or list the choices if none is near."""
    names = [str(choice) for choice in choices]
    by_lower_case = {choice.lower(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"The choices are {listing(names, most=12)}."


def check_choice(keyword: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of a keyword's named options."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{keyword}={value!r} is not an option. Use one of {listing(choices, most=12)}."
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}. Install it with "
            f'pip install "spatweedie[{extra}]", or in a clone with pip install ".[{extra}]".'
        ) from error
