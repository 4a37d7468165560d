"""Sparse polynomial chaos, by the hybrid LARS of Blatman and Sudret (2011).

OpenTURNS gives the orthonormal polynomials and their hyperbolic truncation. The least angle
regression (LARS) is scikit-learn's, in its lasso form. That of OpenTURNS 1.28 can pass over an
important term until its path ends, which costs ten times the error on the borehole function.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.exceptions import ConvergenceWarning

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.preprocess.scaling import Scaler

from .base import INSTALL_RIVALS, ScaledRegressor

_PATIENCE = 3
"""The degree rises until this many in a row are no better. A symmetric function gains nothing from
every other degree."""
_EXACT = 1e-16
"""A squared error below this share of the variance needs no larger basis."""
_FIRST_STEPS = 100
"""LARS takes this many steps, and then twice as many while its best model is in the later half."""


class _Marginal(NamedTuple):
    """An input's distribution, which is mapped to the uniform on [−1, 1] or the standard normal."""

    law: str
    centre: float
    scale: float
    log_likelihood: float
    """The mean over the training rows."""

    @classmethod
    def likeliest(cls, values: Floats) -> "_Marginal":
        """Fit a uniform, a normal and a lognormal distribution, and return the likeliest."""
        n = len(values)
        middle = values.min() / 2 + values.max() / 2
        half_range = np.ptp(values) / 2 * (n + 1) / (n - 1)  # A sample falls short of both ends.
        fits = [cls("uniform", middle, half_range, -math.log(2 * half_range))]
        fits.append(cls._normal("normal", values, 0.0))
        is_positive = values.min() > 1e-12 * values.max()  # A 0 may have been rounded up.
        if is_positive and np.ptp(np.log(values)) > 0:
            fits.append(cls._normal("lognormal", np.log(values), -np.log(values).mean()))
        return max(fits, key=lambda fit: fit.log_likelihood)

    @classmethod
    def _normal(cls, law: str, values: Floats, log_jacobian: float) -> "_Marginal":
        scaler = Scaler.fit(values)
        std = float(scaler.scale) or float(np.ptp(values))
        log_likelihood = log_jacobian - math.log(std) - math.log(2 * math.pi * math.e) / 2
        return cls(law, float(scaler.centre), std, log_likelihood)

    def standardise(self, values: Floats) -> Floats:
        if self.law == "lognormal":  # A new value may be 0 or less, and then counts as far down.
            values = np.log(np.maximum(values, math.exp(self.centre - 7 * self.scale)))
        return (values - self.centre) / self.scale


class _Selection(NamedTuple):
    """The columns of a design matrix that a fit uses, and their coefficients."""

    error: float
    """The corrected leave-one-out error."""
    columns: list[int]
    coefficients: Floats


class _Expansion(NamedTuple):
    selection: _Selection
    degree: int
    q_norm: float
    basis: Any


@dataclass(eq=False, repr=False)
class PolynomialChaos(ScaledRegressor):
    """Sparse polynomial chaos, with terms selected by LARS

    An input has Legendre polynomials, unless its values are likelier under a normal or a lognormal
    distribution than under a uniform one. It then has Hermite's, which are orthogonal there.
    For each of the `q_norms` of a hyperbolic truncation, the degree rises while that helps, up to
    `max_degree` and a basis of `max_terms` candidates. The corrected leave-one-out error chooses
    the terms, the degree and the q-norm. It gives no uncertainty.
    """

    q_norms: tuple[float, ...] = (0.5, 0.75, 1.0)
    max_degree: int = 20
    max_terms: int = 3000
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "tuned"
    limits: ClassVar[Limits] = Limits(
        max_rows=20_000, requires=("openturns",), install=INSTALL_RIVALS
    )
    warm_up_parameters: ClassVar[dict[str, Any]] = {"max_degree": 1}

    def _fit(self, X: Floats, y: Floats) -> None:
        self._require_positive("q_norms", "max_degree", "max_terms")
        self.marginals_ = [_Marginal.likeliest(column) for column in self._own_units(X).T]
        points = self._standard_points(X)
        q_norms = np.atleast_1d(self.q_norms).tolist()
        expansions = [self._best_degree(points, y, q_norm) for q_norm in q_norms]
        best = min(expansions, key=lambda expansion: expansion.selection.error)
        self.degree_ = best.degree
        self.q_norm_ = best.q_norm
        self.terms_ = [best.basis.build(column) for column in best.selection.columns]
        self.coefficients_ = best.selection.coefficients
        self.n_parameters_ = len(self.terms_)

    def _mean(self, X: Floats) -> Floats:
        points = self._standard_points(X)
        pairs = zip(self.coefficients_, self.terms_, strict=True)
        return sum((weight * _values(term, points) for weight, term in pairs), np.zeros(len(X)))

    def _own_units(self, X: Floats) -> Floats:
        varies = self.x_scaler_.scale > 0
        return self.x_scaler_.centre[varies] + self.x_scaler_.scale[varies] * X

    def _standard_points(self, X: Floats) -> Any:
        import openturns as ot

        pairs = zip(self.marginals_, self._own_units(X).T, strict=True)
        return ot.Sample(np.column_stack([marginal.standardise(x) for marginal, x in pairs]))

    def _best_degree(self, points: Any, y: Floats, q_norm: float) -> _Expansion:
        """Raise the degree while it lowers the error by more than chance would."""
        import openturns as ot

        families = [
            ot.LegendreFactory() if marginal.law == "uniform" else ot.HermiteFactory()
            for marginal in self.marginals_
        ]
        order = ot.HyperbolicAnisotropicEnumerateFunction(len(families), q_norm)
        basis = ot.OrthogonalProductPolynomialFactory(families, order)
        chance = math.sqrt(2 / len(y))  # A mean of n squares has this relative standard error.
        columns = [np.ones(len(y))]
        best = _Expansion(_select(columns[0][:, None], y), 0, q_norm, basis)
        for degree in range(1, self.max_degree + 1):
            # The terms come in the order of their q-norms.
            while len(columns) < self.max_terms and _is_within(order(len(columns)), degree, q_norm):
                columns.append(_values(basis.build(len(columns)), points))
            selection = _select(np.column_stack(columns), y)
            if selection.error * (1 + chance) < best.selection.error:
                best = _Expansion(selection, degree, q_norm, basis)
            has_stalled = degree - max(best.degree, 1) >= _PATIENCE
            if has_stalled or best.selection.error < _EXACT or len(columns) == self.max_terms:
                break
        return best


def _values(term: Any, points: Any) -> Floats:
    return np.array(term(points))[:, 0]


def _is_within(powers: Any, degree: int, q_norm: float) -> bool:
    """Say whether a term with these powers of the inputs has a q-norm of at most `degree`."""
    return bool((np.array(powers, dtype=np.float64) ** q_norm).sum() <= degree**q_norm + 1e-9)


def _select(design: Floats, y: Floats) -> _Selection:
    """Order the columns by LARS, and keep the best first few. Column 0 is the constant."""
    from sklearn.linear_model import lars_path

    scaler = Scaler.fit(design)
    candidates = np.flatnonzero(scaler.scale > 1e-10)
    most_steps = min(len(candidates), len(y) - 2)
    if most_steps < 1:
        return _best_prefix(design, y, [0])
    standardised = scaler.transform(design)[:, candidates]
    # LARS cannot order terms that tie, as on a grid, so a trace of noise parts them. And it stops
    # at an absolute correlation of 1e-7, which the factor puts out of reach.
    targets = 1e8 * (y + 1e-9 * np.random.default_rng(0).normal(size=len(y)))
    n_steps = _FIRST_STEPS
    while True:
        # LARS warns of the terms that it drops as collinear, which inputs with few levels give.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            max_iter = min(n_steps, most_steps)
            _, active, _ = lars_path(standardised, targets, max_iter=max_iter, method="lasso")
        selection = _best_prefix(design, y, [0, *candidates[active].tolist()])
        if n_steps >= most_steps or len(selection.columns) <= len(active) / 2:
            return selection
        n_steps *= 2


def _best_prefix(design: Floats, y: Floats, ordered: list[int]) -> _Selection:
    """Fit least squares to the first k of these columns, for the k with the least error.

    With Ψ those columns and h the leverages, the corrected leave-one-out error is

        mean((residual / (1 − h))²) · n/(n − k) · (1 + tr (ΨᵀΨ)⁻¹).

    The QR decomposition of all the columns holds that of every first few.
    """
    n = len(y)
    Q, R = np.linalg.qr(design[:, ordered])
    is_independent = np.abs(R.diagonal()) > 1e-10 * math.sqrt(n)
    rank = int(np.logical_and.accumulate(is_independent).sum())
    Q = Q[:, :rank]
    inverse = solve_triangular(R[:rank, :rank], np.eye(rank))
    projections = Q.T @ y
    residuals = y[:, None] - np.cumsum(Q * projections, axis=1)
    one_minus_leverages = np.maximum(1 - np.cumsum(Q**2, axis=1), 1e-12)
    left_out = np.mean((residuals / one_minus_leverages) ** 2, axis=0)
    traces = np.cumsum((inverse**2).sum(axis=0))
    errors = left_out * n / (n - np.arange(1, rank + 1)) * (1 + traces)
    k = int(errors.argmin()) + 1
    return _Selection(float(errors[k - 1]), ordered[:k], inverse[:k, :k] @ projections[:k])
