"""The numbers of a fit beyond its coefficients: power, penalties, areas and goodness of fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from spatweedie.errors import InputError
from spatweedie.families.links import LOG
from spatweedie.graph import Graph
from spatweedie.results.coefficients import Coefficients


class Estimates(Coefficients):
    """The part of the results that is read straight from the record of the fit."""

    @property
    def var_power(self) -> float:
        """The variance power p."""
        return self._record.point.power

    @property
    def var_power_bse(self) -> float:
        """The standard error of p. It is NaN if p was fixed or lies on a bound."""
        variance = self._record.uncertainty.spread.covariance[-1, -1]
        return float(np.sqrt(variance)) if variance > 0 else np.nan

    @property
    def lambda1(self) -> float:
        """The ridge penalty λ₁."""
        return self._record.lambdas[0]

    @property
    def lambda2(self) -> float:
        """The Laplacian penalty λ₂."""
        return self._record.lambdas[1]

    @property
    def selection(self) -> pd.DataFrame:
        """The penalties tried: ``lambda1``, ``lambda2`` and ``score``, where lowest is best."""
        return pd.DataFrame(self._record.trials, columns=["lambda1", "lambda2", "score"], copy=True)

    @property
    def spatial_effects(self) -> pd.DataFrame:
        """A row for each area of the graph.

        ``effect`` is α and ``se`` its standard error. Under a log link, ``relativity`` is exp(α)
        and ``ci_lower`` and ``ci_upper`` are its 95% interval; under other links the relativity
        is NaN and the interval is the effect's. ``nobs`` and ``exposure`` are the area's own, and
        ``credibility``, from 0 to 1, is the weight of its own rows against the penalty.
        """
        record = self._record
        effect, se = record.point.alpha, record.uncertainty.area_se
        margin = special.ndtri(0.975) * se
        scaled = np.array([effect, effect - margin, effect + margin])
        if record.family.link == LOG:
            with np.errstate(over="ignore"):
                scaled = np.exp(scaled)
        else:
            scaled[0] = np.nan
        is_whole = (record.area_nobs % 1 == 0).all()
        columns = {
            "effect": effect,
            "se": se,
            **dict(zip(("relativity", "ci_lower", "ci_upper"), scaled, strict=True)),
            "nobs": record.area_nobs.astype(np.int64) if is_whole else record.area_nobs,
            "exposure": record.area_exposure,
            "credibility": record.uncertainty.credibility,
        }
        return pd.DataFrame(columns, index=record.specification.ids, copy=True)

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty. With an exposure it is that of the rates."""
        return self._record.statistics.llf

    @property
    def deviance(self) -> float:
        """Σ w·d(y, μ) at the fitted power, not divided by φ."""
        return self._record.statistics.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant mean beside the offset, at the fitted power."""
        return self._record.statistics.null_deviance

    @property
    def pearson_chi2(self) -> float:
        """Σ w·(y − μ)²/μᵖ, not divided by φ."""
        return self._record.statistics.pearson_chi2

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.statistics.nobs

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the area effects."""
        return self._record.uncertainty.area_edf

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom of the mean, areas included, less one."""
        record = self._record
        return float(record.uncertainty.theta_edf[: record.point.n_mean].sum() + self.edf - 1)

    @property
    def df_resid(self) -> float:
        """The observations, counting `freq_weights`, less the mean's degrees of freedom."""
        return self._record.statistics.wnobs - self.df_model - 1

    @property
    def aic(self) -> float:
        """−2·llf + 2k, where k counts `edf`, the parameters and an estimated power."""
        return -2 * self.llf + 2 * self._complexity

    @property
    def bic(self) -> float:
        """−2·llf + k·log n, with the k of `aic`."""
        return float(-2 * self.llf + np.log(self._record.statistics.wnobs) * self._complexity)

    @property
    def converged(self) -> bool:
        """Whether the fit reached its tolerance."""
        return self._record.converged

    @property
    def fit_history(self) -> dict[str, list[float]]:
        """Under ``"objective"``, its value after each iteration at the final penalties."""
        return {"objective": self._record.history.tolist()}

    @property
    def _complexity(self) -> float:
        coefficients = self._record.uncertainty.theta_edf[:-1].sum()
        return float(self.edf + coefficients + self._record.settings.estimates_power)

    def _graph(self, purpose: str) -> Graph:
        graph = self._record.specification.graph
        if graph is None:
            raise InputError(f"{purpose} needs area effects. Fit the model with area= and graph=.")
        return graph
