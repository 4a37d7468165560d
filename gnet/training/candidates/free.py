"""One layer with free directions, by the fast trainer: wider, or finer, as the data need."""

from gnet.arrays import Floats
from gnet.training.candidates.base import FINE, Candidate, Ladder
from gnet.training.fast import FastRecipe


def ladders(X: Floats, error: float) -> list[Ladder]:
    n, p = X.shape
    # A direction has p weights, and the rows should outnumber those of all directions.
    widths = [10, *(width for width in (24,) if n >= width * p)]
    if n <= p or (n < 10 * (p + 2) and error < FINE):
        return []
    return [[Candidate("free", FastRecipe((width,))) for width in widths]]
