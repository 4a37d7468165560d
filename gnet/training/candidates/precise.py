"""Two layers for many rows with little noise, where the optimiser is what limits the others."""

from functools import partial

from gnet.arrays import Floats
from gnet.engine.posterior import MEAN_RANK
from gnet.training.auto.folds import curve_stride
from gnet.training.candidates.base import FINE, FINEST, Candidate, Known, Ladder
from gnet.training.candidates.deep import Deep, widest
from gnet.training.candidates.smooth import Smooth, affordable

_NOISY = 0.1
"""With a larger error, a closer fit is mostly one to the noise."""
_TABULATED = 3e-4
"""About the error of `deep`'s tables, which no optimiser removes."""
_FEWEST_ROWS = 1000
"""With fewer, it is the rows that limit."""
_MOST_INPUTS = 512
"""Their principal axes then cost about what the steps do."""
_SAMPLE = 2000
"""Several rows for each of `smooth`'s parameters."""


def ladders(X: Floats, known: Known) -> list[Ladder]:
    (n, p), offers = X.shape, []
    # Along curves most rows repeat their neighbours, and a closer fit is no help on a new curve.
    if n < _FEWEST_ROWS or not FINEST < known.error < _NOISY or curve_stride(X):
        return []
    if known.error > _TABULATED and p <= _MOST_INPUTS:
        # With so little noise, the usual restraint would be much of the error.
        turned = partial(Deep, restraint=0.3, turned=True, stretch=100)
        recipe = turned((64, 24), steps=2500, batch=256)
        if layers := widest(n):
            recipe = turned(layers, steps=3000, batch=512)
        offers.append([Candidate("turned deep", recipe, rank=MEAN_RANK)])
    if known.error < FINE and not affordable(n, p) and affordable(_SAMPLE, p):
        offers.append([Candidate("smooth", Smooth(steps=200, sample=_SAMPLE))])
    return offers
