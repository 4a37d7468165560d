"""A network with a link on its mean, conditioned on data by Laplace's approximation."""

from collections.abc import Callable

import numpy as np

from gnet.arrays import Floats
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior, PosteriorState
from gnet.errors import ConvergenceError

_MOST_STEPS = 8
_ENOUGH = 0.03
"""The steps end once the link's tangents are this close to it, as a share of the noise's std."""

Solve = Callable[[Floats, Floats], Posterior]
"""Conditions the network, without its link, on targets with their weights."""


class LinkedPosterior(Posterior):
    """The posterior of h(f). Its variances are those of f, carried over by the link's tangent.

    `guess` holds the values of f at the rows, near which the observations were linearised.
    """

    def __init__(
        self, network: Network, kernel: Kernel, state: PosteriorState, guess: Floats
    ) -> None:
        super().__init__(network, kernel, state)
        assert network.link
        self.link = network.link
        self.guess = guess

    @classmethod
    def at_mode(
        cls, network: Network, solve: Solve, y: Floats, weights: Floats | None, guess: Floats
    ) -> "LinkedPosterior":
        """Take damped steps of Gauss and Newton from a guess of f at each row.

        Rows on the link's asymptote have no mode, as their f would fall for ever. So the steps are
        few, and the result is that of the step at which the tangents were closest to the link.
        Each step is an exact solve of its own linearised model.
        """
        link = network.link
        assert link
        weights = np.ones(len(y)) if weights is None else weights
        best = None
        least_gap = np.inf
        for step in range(_MOST_STEPS):
            targets, link_weights = link.linearised(guess, y)
            solved = solve(targets, weights * link_weights)
            points = solved.state.points
            f = solved.mean(points)
            gaps = link.mean(f) - (link.mean(guess) + link.slope(guess) * (f - guess))
            gap = np.sqrt(np.mean(weights * gaps**2 / solved.noise(points)))
            if gap < least_gap:
                best = cls(network, solved.kernel, solved.state, guess)
                least_gap = gap
            if gap <= _ENOUGH:
                break
            # Later steps are shorter, as whole ones may swing to and fro where the rows misfit.
            longest = link.longest_step
            guess = guess + (f - guess).clip(-longest, longest) * (1.0 if step < 3 else 0.5)
        if best is None:
            raise ConvergenceError("The link on the mean is not finite at the rows.")
        return best

    def latent_mean(self, points: Floats) -> Floats:
        """Evaluate the mean of f at projected rows."""
        return super().mean(points)

    def mean(self, points: Floats) -> Floats:
        return self.link.mean(self.latent_mean(points))

    def gradient(self, X: Floats) -> Floats:
        return self.link_slope(self.project(X))[:, None] * super().gradient(X)

    def link_slope(self, points: Floats) -> Floats:
        """Evaluate h′ at the mean of f."""
        return self.link.slope(self.latent_mean(points))

    def link_slope_gradient(self, X: Floats) -> Floats:
        """Differentiate `link_slope` in each input."""
        changes = self.link.log_slope_change(self.latent_mean(self.project(X)))
        return changes[:, None] * self.gradient(X)

    def variance(self, points: Floats, noise: bool = True) -> Floats:
        of_function = self.link_slope(points) ** 2 * super().variance(points, noise=False)
        return of_function + self.noise(points) if noise else of_function

    def covariance(self, points: Floats, noise: bool = True) -> Floats:
        slopes = self.link_slope(points)
        of_function = np.outer(slopes, slopes) * super().covariance(points, noise=False)
        return of_function + np.diag(self.noise(points)) if noise else of_function

    def targets(self, weights: Floats | float = 1.0) -> Floats:
        slopes = self.link.slope(self.guess)
        shifts = self.latent_mean(self.state.points) - self.guess
        residuals = self.noise(self.state.points) * self.state.alpha / (weights * slopes)
        return self.link.mean(self.guess) + slopes * shifts + residuals
