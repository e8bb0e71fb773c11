"""The five members of the Tweedie family that can be fitted."""

from __future__ import annotations

from numbers import Real

from spatweedie.errors import InputError

NORMAL, POISSON, GAMMA, INVERSE_GAUSSIAN = 0.0, 1.0, 2.0, 3.0
POWER_BOUNDS = (1.01, 1.99)

_NAMES = {
    NORMAL: "Normal",
    POISSON: "Poisson",
    GAMMA: "Gamma",
    INVERSE_GAUSSIAN: "Inverse Gaussian",
}


def check_power(p: object) -> float:
    """Return a supported power as a float, and refuse any other."""
    if isinstance(p, Real) and not isinstance(p, bool):
        power = float(p)
        if power in _NAMES or 1 < power < 2:
            return power
    raise InputError(
        f"The power {p!r} is not supported. Use 0 (normal), 1 (Poisson), a number between "
        "1 and 2 (compound Poisson-gamma), 2 (gamma) or 3 (inverse Gaussian)."
    )


def member_name(p: float) -> str:
    """Name the distribution with this power."""
    return _NAMES.get(p, "Poisson-gamma")


def has_zeros(p: float) -> bool:
    """Tell whether the member with this power puts mass on zero."""
    return 1 <= p < 2
