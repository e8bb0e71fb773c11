"""From a start to the final fit: pilot, choice of penalties, refit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatweedie.estimation.descent import Solution, minimise
from spatweedie.estimation.edge import away_from_edge, toward_edge
from spatweedie.estimation.problem import Problem, State
from spatweedie.estimation.selection.trials import Selector, Trials

_PILOT_LAMBDAS = (1.0, 10.0)
_pilot_fit = partial(minimise, tol=0.01, maxiter=60)

# The penalties act against the data's curvature. If a refit changes that by more than this
# share, the pilot was too far off, and they are chosen again.
_DRIFT = 0.05
_ROUNDS = 4
_THIN_ROUNDS = 10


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
    descend: Callable[[Problem, State], Solution],
    is_thin: bool,
) -> Estimate:
    """Fit at the given penalties, and let the selector choose those that are None.

    `is_thin` says that areas have so few rows that their effects could fit them exactly.
    """
    first = [
        problem.penalty.unit * pilot if given is None else given
        for given, pilot in zip(lambdas, _PILOT_LAMBDAS, strict=True)
    ]
    problem, start = away_from_edge(problem.at(*first), start)
    trials = None
    if selector is None:
        solution = descend(problem, start)
    else:
        # With thin areas F falls without end as φ → 0, and the optimum that makes sense is a
        # local one. It is approached by turns, so that λ is chosen afresh as φ falls.
        solution = _pilot_fit(problem, start, with_areas=not is_thin)
        if solution.collapsed:
            return Estimate(problem, solution, None)
        pilot = solution.state
        for _ in range(_THIN_ROUNDS if is_thin else _ROUNDS):
            problem, trials, start = _choose(problem, pilot, selector)
            solution = (
                _pilot_fit(problem, start, with_areas=False) if is_thin else descend(problem, start)
            )
            before, after = (state.sums.area_curvature.sum() for state in (pilot, solution.state))
            if not solution.converged or np.abs(after - before) <= _DRIFT * np.abs(before):
                break
            pilot = solution.state
        if is_thin:
            solution = descend(problem, solution.state)
    return Estimate(*toward_edge(problem, solution, descend), trials)


def _choose(problem: Problem, pilot: State, selector: Selector) -> tuple[Problem, Trials, State]:
    """Return the problem at the chosen penalties, the trials, and a start for its fit."""
    problem.progress.stage = "Choosing penalties"
    trials, point = selector(problem, pilot.point)
    problem = problem.at(*trials.best)
    problem.progress.stage = "Fitting"
    return problem, trials, min(pilot, problem.evaluate(point), key=problem.objective)
