"""One layer with free directions, by the fast trainer: wider, or finer, as the data need."""

from gnet.arrays import Floats
from gnet.training.auto.folds import curve_stride
from gnet.training.candidates.base import FINE, SMOOTHEST, USUAL, Candidate, Known, Ladder
from gnet.training.fast import FastRecipe

_MOST_WEIGHTS = 600
"""Of a wider layer. A round costs their cube, and beyond this two layers do its job for less."""
_FINEST = 1e-4
"""An error that splines on a grid seldom beat."""
_MOST_SMOOTHEST = 250_000
"""Rows up to which smoother neurons are worth twice the memory. Rough data go to two layers."""
_NOTHING = 0.03
"""A round's gain in log posterior, for each parameter, that is not worth another round."""


def ladders(X: Floats, known: Known) -> list[Ladder]:
    n, p = X.shape
    # A direction has p weights, and the rows should outnumber those of all directions.
    widths = [10, *(width for width in (24,) if width * p <= min(n, _MOST_WEIGHTS))]
    if n <= p or known.error < (FINE if n < 10 * (p + 2) else _FINEST):
        return []
    # Along curves most rows repeat their neighbours. Time is better spent on more networks, which
    # differ much on a new curve.
    stride = max(1, curve_stride(X))
    # A new curve may also reach beyond the old ones, and there smoother neurons swing further.
    kernel = SMOOTHEST if n <= _MOST_SMOOTHEST and stride == 1 else USUAL
    recipes = [
        FastRecipe((d,), kernel, tolerance=max(2.0, _NOTHING * d * (p + 2)), thinning=stride)
        for d in widths
    ]
    return [[Candidate("free", recipe, min(stride, 2)) for recipe in recipes]]
