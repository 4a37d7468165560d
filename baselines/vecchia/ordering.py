"""The exact max-min order, and each point's nearest neighbours among the earlier ones."""

import numpy as np
from scipy.spatial import KDTree

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import jit_sums


def maxmin_order(points: Floats) -> Integers:
    """Start nearest the centre; then always take the point farthest from all those taken."""
    leaves = KDTree(points, leafsize=8).indices
    arranged = np.ascontiguousarray(points[leaves])
    starts = np.arange(0, len(points), max(16, int(len(points) ** 0.5)))
    low = np.minimum.reduceat(arranged, starts)
    high = np.maximum.reduceat(arranged, starts)
    first = int(((arranged - arranged.mean(axis=0)) ** 2).sum(axis=1).argmin())
    return leaves[_farthest_first(arranged, np.append(starts, len(points)), low, high, first)]


@jit_sums
def _farthest_first(
    points: Floats, starts: Integers, low: Floats, high: Floats, chosen: int
) -> Integers:
    """Order points that lie in buckets, which begin at `starts` and have corners `low` and `high`.

    A newly chosen point updates only the buckets whose box is nearer than their farthest point.
    """
    n, p = points.shape
    order = np.empty(n, np.int64)
    distance = np.full(n, np.inf)
    largest = np.full(len(low), np.inf)
    farthest = starts[:-1].copy()
    for position in range(n):
        order[position] = chosen
        distance[chosen] = -1.0
        best = 0
        for b in range(len(low)):
            gap = 0.0
            for k in range(p):
                gap += max(low[b, k] - points[chosen, k], points[chosen, k] - high[b, k], 0.0) ** 2
            if gap < largest[b] or starts[b] <= chosen < starts[b + 1]:
                largest[b] = -1.0
                for i in range(starts[b], starts[b + 1]):
                    square = 0.0
                    for k in range(p):
                        square += (points[i, k] - points[chosen, k]) ** 2
                    distance[i] = min(distance[i], square)
                    if distance[i] > largest[b]:
                        largest[b] = distance[i]
                        farthest[b] = i
            if largest[b] > largest[best]:
                best = b
        chosen = farthest[best]
    return order


def ordered_neighbours(points: Floats, count: int) -> Integers:
    """List in row i the min(i, count) nearest points before point i, and fill up with −1."""
    n = len(points)
    count = min(count, n - 1)
    result = np.full((n, count), -1, dtype=np.int32)
    for i in range(count + 1):
        result[i, :i] = np.arange(i)
    start = count + 1
    while start < n:
        # In a tree a quarter larger than the earlier points, most neighbours are earlier ones.
        stop = min(n, start + start // 4 + 1)
        tree = KDTree(points[:stop])
        for first in range(start, stop, 4096):
            rows = np.arange(first, min(stop, first + 4096))
            asked = count + count // 3 + 4
            while rows.size:
                found = tree.query(points[rows], min(asked, stop))[1]
                earlier = found < rows[:, None]
                done = earlier.sum(axis=1) >= count
                wanted = earlier & (earlier.cumsum(axis=1) <= count) & done[:, None]
                result[rows[done]] = found[wanted].reshape(-1, count)
                rows = rows[~done]
                asked *= 2
        start = stop
    return result
