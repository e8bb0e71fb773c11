"""Restricted maximum likelihood: the Laplace approximation to the likelihood of λ."""

from __future__ import annotations

import numpy as np

from spatweedie.estimation.bordered import Bordered, factor_areas
from spatweedie.estimation.held import Held
from spatweedie.estimation.penalty import Penalty
from spatweedie.estimation.problem import State
from spatweedie.estimation.selection.search import Score


def reml(held: Held) -> Score:
    """Return the function 2F + log|H| − log|P|, for a problem that refits its coefficients."""
    structure = held.problem.penalty
    penalised = np.linalg.matrix_rank(structure.ridge + structure.smoothing, hermitian=True)

    def score(state: State, hessian: Bordered, penalty: Penalty) -> float:
        fit = state.sums.value + penalty.value(state.point.theta, state.point.alpha)
        return 2 * fit + hessian.log_determinant - _log_determinant(penalty, penalised)

    return score


def _log_determinant(penalty: Penalty, rank: int) -> float:
    """Return log|P| over the directions that P penalises, up to a constant."""
    values = np.linalg.eigvalsh(penalty.matrix - penalty.faint)[::-1][:rank]
    total = np.log(values[values > 1e-14 * values.max(initial=0.0)]).sum()
    n_areas = len(penalty.informed)
    if n_areas and penalty.lambda1 == 0:
        return total + (n_areas - penalty.groups.max() - 1) * np.log(penalty.lambda2)
    if n_areas:
        areas = factor_areas(np.zeros(n_areas), penalty)
        return total + (areas.log_determinant if areas else -np.inf)
    return total
