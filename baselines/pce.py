"""Sparse polynomial chaos (Blatman and Sudret), from OpenTURNS."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import ConvergenceError
from gnet.preprocess.scaling import column_ranges

from .base import INSTALL_RIVALS, ScaledRegressor

_PATIENCE = 3
"""The degree rises until this many in a row are no better. A symmetric function gains nothing from
every other degree."""
_EXACT = 1e-16
"""A squared error below this share of the variance needs no larger basis."""
_SETTING = "LeastSquaresMetaModelSelection-"


class _Expansion(NamedTuple):
    error: float
    """The corrected leave-one-out error."""
    degree: int
    q_norm: float
    result: Any


@dataclass(eq=False, repr=False)
class PolynomialChaos(ScaledRegressor):
    """Sparse polynomial chaos: Legendre polynomials, selected by LARS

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
    limits: ClassVar[Limits] = Limits(requires=("openturns",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"max_degree": 1}

    def _fit(self, X: Floats, y: Floats) -> None:
        self._require_positive("q_norms", "max_degree", "max_terms")
        self.ends_ = column_ranges(X)
        points = self._on_cube(X)
        # A mean of n squares has about this relative standard error.
        chance = math.sqrt(2 / len(y))
        with _library_threads(self.n_threads), _lars_settings(give_up_at=1 + 3 * chance):
            q_norms = np.atleast_1d(self.q_norms).tolist()
            expansions = [self._best_degree(points, y, q_norm, chance) for q_norm in q_norms]
        best = min(expansions, key=lambda expansion: expansion.error)
        if not math.isfinite(best.error):
            raise ConvergenceError("No polynomial has a finite leave-one-out error on these rows.")
        self.degree_ = best.degree
        self.q_norm_ = best.q_norm
        self.polynomial_ = best.result.getMetaModel()
        self.n_parameters_ = len(best.result.getIndices())

    def _mean(self, X: Floats) -> Floats:
        with _library_threads(self.n_threads):
            return np.array(self.polynomial_(self._on_cube(X)))[:, 0]

    def _on_cube(self, X: Floats) -> Floats:
        """Map the training range of each input to [−1, 1], where the polynomials are orthogonal."""
        low, high = self.ends_
        return 2 * (X - low) / (high - low) - 1

    def _best_degree(self, points: Floats, y: Floats, q_norm: float, chance: float) -> _Expansion:
        """Raise the degree while it lowers the error by more than the share `chance`."""
        import openturns as ot

        p = points.shape[1]
        order = ot.HyperbolicAnisotropicEnumerateFunction(p, q_norm)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * p, order)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        best = _Expansion(math.inf, 0, q_norm, None)
        for degree in range(1, self.max_degree + 1):
            n_terms = self._count_terms(order, degree, q_norm)
            algorithm = ot.FunctionalChaosAlgorithm(
                points,
                y[:, None],
                basis.getMeasure(),
                ot.FixedStrategy(basis, n_terms),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            result = algorithm.getResult()
            error = min(filter(math.isfinite, result.getErrorHistory()), default=math.inf)
            if error * (1 + chance) < best.error:
                best = _Expansion(error, degree, q_norm, result)
            has_stalled = degree - best.degree >= _PATIENCE
            if has_stalled or best.error < _EXACT or n_terms >= self.max_terms:
                break
        return best

    def _count_terms(self, order: Any, degree: int, q_norm: float) -> int:
        """Count the terms whose q-norm is at most `degree`. They come first in the `order`."""
        for count in range(self.max_terms):
            powers = np.array(order(count), dtype=np.float64)
            if (powers**q_norm).sum() > degree**q_norm * (1 + 1e-9):
                return count
        return self.max_terms


@contextmanager
def _library_threads(n_threads: int) -> Iterator[None]:
    import openturns as ot

    before = ot.TBB.GetThreadsNumber()
    ot.TBB.SetThreadsNumber(n_threads)
    try:
        yield
    finally:
        ot.TBB.SetThreadsNumber(before)


@contextmanager
def _lars_settings(give_up_at: float) -> Iterator[None]:
    """Have LARS update a QR decomposition, and stop at this multiple of its lowest error."""
    import openturns as ot

    settings = {"DecompositionMethod": "QR", "MaximumErrorFactor": str(give_up_at)}
    before = {name: ot.ResourceMap.Get(_SETTING + name) for name in settings}
    try:
        for name, value in settings.items():
            ot.ResourceMap.Set(_SETTING + name, value)
        yield
    finally:
        for name, value in before.items():
            ot.ResourceMap.Set(_SETTING + name, value)
