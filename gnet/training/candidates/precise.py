"""Two layers for many rows with little noise, where the optimiser is what limits the others."""

from functools import partial

from gnet.arrays import Floats
from gnet.engine.posterior import MEAN_RANK
from gnet.training.candidates.base import FINE, FINEST, Candidate, Known, Ladder
from gnet.training.candidates.deep import Deep
from gnet.training.candidates.smooth import Smooth, affordable

_NOISY = 0.1
"""With a larger error, a closer fit is mostly one to the noise."""
_FEWEST_ROWS = 1000
_MOST_INPUTS = 512
"""Their principal axes then cost about what the steps do."""
_TABULATED = 3e-4
"""The error of `deep`'s tables."""
_SAMPLE = 2000


def ladders(X: Floats, known: Known) -> list[Ladder]:
    (n, p), offers = X.shape, []
    if _TABULATED < known.error < _NOISY and n >= _FEWEST_ROWS and p <= _MOST_INPUTS:
        turned = partial(Deep, restraint=0.3, turned=True, stretch=100)
        rungs = [turned((64, 24), steps=2500, batch=256)]
        if n >= 10_000:
            rungs = [turned((128, 48 if n < 250_000 else 24), steps=3000, batch=512)]
        offers.append([Candidate("turned deep", rung, rank=MEAN_RANK) for rung in rungs])
    if FINEST < known.error < FINE and not affordable(n, p) and affordable(_SAMPLE, p):
        offers.append([Candidate("smooth", Smooth(steps=200, sample=_SAMPLE))])
    return offers
