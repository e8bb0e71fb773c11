"""The model written out densely and differentiated numerically, as an independent reference."""

import numpy as np
import patsy
from scipy import linalg

import spatweedie as spt
from tests.portfolios import GRAPH

INVERSES = {
    "log": np.exp,
    "identity": lambda eta: eta,
    "sqrt": np.square,
    "inverse": np.reciprocal,
    "inverse_squared": lambda eta: eta**-0.5,
}


class Dense:
    """F as a function of the vector (β, γ, α, and p if it is estimated)."""

    def __init__(self, data, res, mean="cover + age + x", dispersion="fuel", **options):
        self.link = INVERSES[options.get("link", "log")]
        self.dispersion_link = INVERSES[options.get("dispersion_link", "log")]
        self.y, self.w = (data.loss / data.years).to_numpy(), data.years.to_numpy()
        self.offset = options.get("offset", 0.0)
        self.x, self.z = (np.asarray(patsy.dmatrix(f, data)) for f in (mean, dispersion))
        self.r = (data.area.to_numpy()[:, None] == np.asarray(GRAPH.ids)) * 1.0
        self.power, self.has_power = res.var_power, not np.isnan(res.var_power_bse)
        self.k = len(res.params)
        self.areas = slice(self.k, self.k + len(GRAPH))
        self.estimate = np.r_[res.params, res.spatial_effects.effect, [self.power] * self.has_power]
        on_areas = res.lambda1 * np.eye(len(GRAPH)) + res.lambda2 * GRAPH.laplacian.toarray()
        on_coefficients = options.get("on_coefficients", np.zeros((self.k, self.k)))
        self.penalty = linalg.block_diag(
            on_coefficients, on_areas, np.zeros((int(self.has_power),) * 2)
        )

        # Each row's −log f depends on the vector through (η, ζ, p) alone.
        n, size, k_mean = len(data), len(self.estimate), self.x.shape[1]
        self.maps = np.zeros((3, n, size))
        self.maps[0, :, :k_mean], self.maps[0, :, self.areas] = self.x, self.r
        self.maps[1, :, k_mean : self.k] = self.z
        self.maps[2, :, -1] = self.has_power

    def loss(self, shift=(0, 0, 0)):
        eta, zeta, _ = self.maps @ self.estimate
        mu = self.link(eta + self.offset + shift[0])
        phi = self.dispersion_link(zeta + shift[1]) / self.w
        return -spt.tweedie.logpdf(self.y, mu, phi, self.power + shift[2] * self.has_power)

    def derivatives(self, h=1e-4):
        """Return the rows' scores, and the Hessian of the likelihood."""
        steps = np.diag([h, h * (self.z.shape[1] > 0), h])
        scores, hessian = 0, 0
        for a, left in zip(steps, self.maps, strict=True):
            near, far = self.loss(a) - self.loss(-a), self.loss(2 * a) - self.loss(-2 * a)
            scores = scores + ((8 * near - far) / (12 * h))[:, None] * left
            for b, right in zip(steps, self.maps, strict=True):
                second = self.loss(a + b) - self.loss(a - b) - self.loss(b - a) + self.loss(-a - b)
                hessian = hessian + left.T @ (second[:, None] / (4 * h * h) * right)
        return scores, hessian

    def inverse(self, hessian, centred=True):
        """Return V, conditional on the effects' summing to zero if they are centred."""
        constraint = np.zeros((1, len(hessian)))
        constraint[0, self.areas] = centred
        basis = linalg.null_space(constraint)
        return basis @ np.linalg.inv(basis.T @ (hessian + self.penalty) @ basis) @ basis.T

    def distance_from_optimum(self, centred=True):
        """Return the length of a Newton step, in standard errors."""
        scores, hessian = self.derivatives()
        gradient = scores.sum(axis=0) + self.penalty @ self.estimate
        return np.sqrt(gradient @ self.inverse(hessian, centred) @ gradient)
