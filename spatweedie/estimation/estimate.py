"""From a start to the final fit: pilot, choice of penalties, refit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatweedie.estimation.descent import Solution, minimise
from spatweedie.estimation.problem import Problem, State
from spatweedie.estimation.selection.trials import Selector, Trials

_PILOT_LAMBDAS = (1.0, 10.0)
_PILOT_TOLERANCE = 0.01
_PILOT_ITERATIONS = 40
# The penalties act against the data's curvature. If the refit changes that by more than this
# share, the pilot was too far off, and they are chosen again.
_DRIFT = 0.05
_ROUNDS = 4


@dataclass(frozen=True)
class Estimate:
    """A problem at its final penalties, its solution, and how those penalties were chosen."""

    problem: Problem
    solution: Solution
    trials: Trials | None


def estimate(
    problem: Problem,
    start: State,
    lambdas: tuple[float | None, float | None],
    selector: Selector | None,
    *,
    method: str,
    tol: float,
    maxiter: int,
) -> Estimate:
    """Fit at the given penalties, and let the selector choose those that are None."""
    first = [
        problem.penalty.unit * pilot if given is None else given
        for given, pilot in zip(lambdas, _PILOT_LAMBDAS, strict=True)
    ]
    problem = problem.at(*first)
    if selector is None:
        return Estimate(
            problem, minimise(problem, start, method=method, tol=tol, maxiter=maxiter), None
        )

    pilot = minimise(problem, start, tol=_PILOT_TOLERANCE, maxiter=_PILOT_ITERATIONS).state
    for _ in range(_ROUNDS):
        problem.progress.stage = "Choosing penalties"
        trials = selector(problem, pilot.point)
        problem = problem.at(*trials.best)
        problem.progress.stage = "Fitting"
        start = pilot
        if trials.alpha is not None:
            moved = problem.evaluate(replace(pilot.point, alpha=trials.alpha))
            start = min(pilot, moved, key=problem.objective)
        solution = minimise(problem, start, method=method, tol=tol, maxiter=maxiter)
        before, after = (state.sums.area_curvature.sum() for state in (pilot, solution.state))
        if not solution.converged or np.abs(after - before) <= _DRIFT * np.abs(before):
            break
        pilot = solution.state
    return Estimate(problem, solution, trials)
