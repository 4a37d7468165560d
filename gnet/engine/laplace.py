"""A network with a link on its mean, conditioned on data by Laplace's approximation."""

import numpy as np

from gnet.arrays import Floats
from gnet.engine.kernels import Kernel
from gnet.engine.links import ExponentialLink, LogisticLink
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior, PosteriorState, System
from gnet.errors import ConvergenceError

_MOST_STEPS = 8
_ENOUGH = 0.03
"""The steps end once the link's tangents are this close to it, as a share of the noise's std."""

_MOST_NEWTON_STEPS = 60
_LEAST_GAIN = 1e-4
"""Newton's steps end once one gains less than this in the log posterior, for each row."""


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
        cls, system: System, y: Floats, weights: Floats | None, guess: Floats, slack: float = 0.0
    ) -> "LinkedPosterior":
        """Take damped steps of Gauss and Newton from a guess of f at each row, under normal noise.

        Rows on the link's asymptote have no mode, as their f would fall for ever. So the steps are
        few, and the result is that of the step at which the tangents were closest to the link.
        Each step is an exact solve of its own linearised model.
        """
        network = system.network
        link = network.link
        assert isinstance(link, ExponentialLink)
        weights = np.ones(len(y)) if weights is None else weights
        best = None
        least_gap = np.inf
        for step in range(_MOST_STEPS):
            targets, link_weights = link.linearised(guess, y)
            solved = system.solve(targets, weights * link_weights, slack)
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

    @classmethod
    def of_classes(
        cls, system: System, y: Floats, weights: Floats | None, slack: float = 0.0
    ) -> "LinkedPosterior":
        """Find the mode for observations that are 0 or 1, by Newton's method.

        With f = K·α, minus the log posterior is αᵀf/2 plus the losses. That is convex, so a step is
        halved until it gains.
        """
        link = system.network.link
        assert isinstance(link, LogisticLink)
        link = link._replace(noise=system.noise)  # The system may have raised it.
        weights = np.ones(len(y)) if weights is None else weights
        covariance = system.product()
        alpha = f = np.zeros(len(y))
        loss = weights @ link.losses(f, y)
        for _ in range(_MOST_NEWTON_STEPS):
            targets, link_weights = link.linearised(f, y)
            state = system.solve(targets, weights * link_weights, slack).state
            new_alpha = state.alpha
            new_f = covariance(new_alpha)
            new_loss = new_alpha @ new_f / 2 + weights @ link.losses(new_f, y)
            if abs(loss - new_loss) < _LEAST_GAIN * len(y):
                return cls(system.network, system.kernel, state, f)
            for _ in range(_MOST_NEWTON_STEPS):
                if new_loss < loss:
                    break
                new_alpha = (alpha + new_alpha) / 2
                new_f = (f + new_f) / 2
                new_loss = new_alpha @ new_f / 2 + weights @ link.losses(new_f, y)
            alpha, f, loss = new_alpha, new_f, new_loss
        raise ConvergenceError("Newton's method did not find the mode of the log odds.")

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
        _, of_function = self.moments(points)
        return of_function + self.noise(points) if noise else of_function

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        f = self.latent_mean(points)
        return self.link.mean(f), self.link.slope(f) ** 2 * super().variance(points, noise=False)

    def covariance(self, points: Floats, noise: bool = True) -> Floats:
        slopes = self.link_slope(points)
        of_function = np.outer(slopes, slopes) * super().covariance(points, noise=False)
        return of_function + np.diag(self.noise(points)) if noise else of_function

    def targets(self, weights: Floats | float = 1.0) -> Floats:
        slopes = self.link.slope(self.guess)
        shifts = self.latent_mean(self.state.points) - self.guess
        residuals = self.noise(self.state.points) * self.state.alpha / (weights * slopes)
        return self.link.mean(self.guess) + slopes * shifts + residuals
