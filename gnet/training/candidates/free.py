"""One layer with free directions, by the fast trainer: wider, or finer, as the data need."""

from functools import partial

from gnet.arrays import Floats
from gnet.engine.posterior import MAX_RANK, MEAN_RANK
from gnet.training.auto.folds import curve_stride
from gnet.training.candidates.base import FINE, FINEST, SMOOTHEST, USUAL, Candidate, Known, Ladder
from gnet.training.collinear import principal_basis
from gnet.training.fast import FastRecipe

_NARROW, _WIDE = 10, 24
_MOST_WEIGHTS = 600
"""Of a wider layer. A round costs their cube, and beyond this two layers do its job for less."""
_MOST_SMOOTHEST = 250_000
"""Rows up to which smoother neurons are worth twice the memory. Rough data go to two layers."""
_ENOUGH_ROWS = 200_000
"""About these settle the wider layer's weights. Its final solve takes all rows."""
_NOTHING = 0.03
"""A round's gain in log posterior, for each parameter, that is not worth another round."""


def ladders(X: Floats, known: Known) -> list[Ladder]:
    n, p = X.shape
    if n <= p or known.error < (FINE if n < 10 * (p + 2) else FINEST):
        return []
    # Along curves most rows repeat their neighbours. Time is better spent on more networks, which
    # differ much on a new curve.
    stride = max(1, curve_stride(X))
    # A new curve may also reach beyond the old ones, and there smoother neurons swing further.
    kernel = SMOOTHEST if n <= _MOST_SMOOTHEST and stride == 1 else USUAL
    # Of collinear inputs it takes the leading components that the wider layer can afford.
    most, basis = _MOST_WEIGHTS // _WIDE, principal_basis(X)

    def recipe(d: int, thinning: int) -> FastRecipe:
        tolerance = max(2.0, _NOTHING * d * (p + 2))
        return FastRecipe(
            (d,), kernel, tolerance=tolerance, thinning=thinning, components=most, finest=FINEST
        )

    # Along curves its variance says little of a new one, however many pivots it has.
    offer = partial(Candidate, "free", rank=MAX_RANK if stride == 1 else MEAN_RANK)
    rungs = [offer(recipe(_NARROW, stride), min(stride, 2))]
    # The rows should outnumber the weights of all directions.
    if _WIDE * (p if basis is None else min(basis.shape[1], most)) <= min(n, _MOST_WEIGHTS):
        rungs.append(offer(recipe(_WIDE, max(stride, round(n / _ENOUGH_ROWS)))))
    return [rungs]
