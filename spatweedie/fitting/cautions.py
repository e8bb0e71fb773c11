"""What a reader of a fit must be told. Each caution is both a warning and a note in the summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spatweedie.design.claimless import levels_without_claims
from spatweedie.errors import ConvergenceWarning, SpatweedieWarning, counted, listing
from spatweedie.estimation.covariance import Uncertainty
from spatweedie.estimation.estimate import Estimate
from spatweedie.families.density import SADDLEPOINT
from spatweedie.families.members import POWER_BOUNDS
from spatweedie.fitting.inputs import Inputs

_MANY_ZEROS = 0.1

Caution = tuple[str, type[SpatweedieWarning]]


def cautions(inputs: Inputs, fit: Estimate, errors: Uncertainty, maxiter: int) -> list[Caution]:
    """Return the cautions about the data, then those about the optimum."""
    return [(text, SpatweedieWarning) for text in _about_data(inputs, fit, errors)] + [
        (text, ConvergenceWarning) for text in _about_optimum(fit, errors, maxiter)
    ]


def _about_data(inputs: Inputs, fit: Estimate, errors: Uncertainty) -> Iterator[str]:
    spec, data = inputs.specification, inputs.data
    zeros = 1 - data.claim_counts.value / data.counts.value
    if fit.problem.family.likelihood == SADDLEPOINT and zeros > _MANY_ZEROS:
        yield (
            f"{zeros:.0%} of the rows are zero, where the saddlepoint approximation biases the "
            "power and the dispersion. Use likelihood='exact'."
        )
    if data.unseen.any():
        if levels := levels_without_claims(inputs.training):
            shown = "; ".join(levels[:10]) + (f"; {len(levels) - 10:,} more" if levels[10:] else "")
            yield (
                f"There are no claims where {shown}. Such rows get a rate near zero. "
                "Merge those levels with others before pricing them."
            )
        else:
            names = [spec.names[j] for j in np.flatnonzero(data.unseen)]
            yield (
                f"The rows with claims do not vary in {listing(names, 10)}, so those estimates "
                "may be arbitrarily large. Simplify the formula."
            )
    estimates_dispersion = len(data.dispersion.kept) > 0 and errors.is_regular
    if estimates_dispersion and errors.area_edf > data.counts.value / 4:
        yield (
            f"The area effects take {errors.area_edf:,.0f} degrees of freedom from "
            f"{counted(data.counts.value, 'row')}, so the dispersion and the standard errors are "
            "too small. Use rows per policy, larger penalties, or a known dispersion."
        )
    adrift, has_rows = fit.problem.penalty.adrift, data.counts.area_gradient[:-1] > 0
    for areas, lack, outcome in (
        (adrift & has_rows, "claims", "a rate near zero"),
        (adrift & ~has_rows, "rows", "an effect of 0"),
    ):
        if areas.any():
            yield (
                f"With lambda1=0, nothing holds the {counted(areas.sum(), 'area')} without {lack}: "
                f"{listing(spec.ids[areas], 10)}. Each gets {outcome} and an infinite standard "
                "error. Use a positive lambda1."
            )


def _about_optimum(fit: Estimate, errors: Uncertainty, maxiter: int) -> Iterator[str]:
    solution, power = fit.solution, fit.solution.state.point.power
    if not solution.converged and len(solution.history) >= maxiter:
        yield (
            f"The fit did not converge within maxiter={maxiter} iterations. Raise maxiter; "
            "if that does not help, simplify the dispersion formula or raise the penalties."
        )
    elif not solution.converged:
        yield (
            "The fit did not converge: no step lowers the objective. Its optimum may lie on the "
            "edge of the parameter space. Try log links, or a simpler dispersion formula."
        )
    elif fit.problem.family.barrier:
        yield (
            "The optimum lies on or near the edge of the parameter space, where some rows have a "
            "mean of zero, so the standard errors are unreliable. A log link has no such edge."
        )
    elif not errors.is_regular:
        yield (
            "The Hessian is not positive definite at the estimate, so the standard errors are "
            "unreliable. Try log links, or simpler formulas."
        )
    if fit.problem.estimates_power and power in POWER_BOUNDS:
        member = "1 (Poisson)" if power == POWER_BOUNDS[0] else "2 (gamma), if there are no zeros"
        yield (
            f"The power is at its bound of {power}, and has no standard error. "
            f"Fix var_power, for example at {member}."
        )
    for axis, side in fit.trials.binding_bounds() if fit.trials else []:
        yield (
            f"lambda{axis + 1} is at the {side} bound of its search, where the score is still "
            "falling. Widen the grid, or give it a value beyond that bound."
        )
