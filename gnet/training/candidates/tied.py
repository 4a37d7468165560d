"""One wide layer whose directions are random draws under one learned map. It suits few rows.

One neuron lies on each axis, which gives an additive part. A few hundred more have the weights
θ ∘ B·u_j, with draws u_j on a sphere, and together approach a stationary GP in all the inputs (the
turning bands construction). θ scales each input, and B turns the draws towards the mixtures of
inputs along which y varies. The parameters are fitted by the marginal likelihood in the limit of
endless draws, which costs one radial kernel in place of hundreds of neurons. Where the rows
call for it, a hidden layer of `bends` lies beneath.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from math import ceil, log2, sqrt
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import LastLayer, Network
from gnet.training.auto.folds import scouted_rows
from gnet.training.candidates.bands import Likelihood, Parameters, Problem, unpacked
from gnet.training.candidates.base import (
    EVIDENCE,
    FINE,
    FINEST,
    IDLE,
    QUIET,
    SMOOTHEST,
    USUAL,
    Candidate,
    Known,
    Ladder,
    width,
)
from gnet.training.candidates.bends import MOST_BENT, Bends, bent_if_likelier
from gnet.training.candidates.modes import find_mode
from gnet.training.candidates.screening import likely_inputs
from gnet.training.monitor import Monitor, Step

_MAX_ROWS = 2500
"""With more, conditioning hundreds of neurons is dear, and free directions can be learned."""
_MOST = 0.9
"""If a few hundred rows leave this share of them hardly any error, it beats free directions by
digits, and saves time. The others are mostly rare rows, which had no neighbours among so few."""
_ENOUGH_EXACT = 25_000
"""Rounding grows with the rows. If they are exact, it then takes away what more would add."""
_ROWS_A_SECOND = 500
"""Roughly what its solves then get through. A time budget cannot cut them short."""
_FEWEST_DRAWS = 128
_MOST_MIXED = 24
"""Inputs that B mixes. Their pairs then cost a step about what the rows do."""
_SURPLUS = 8
"""Random directions, for each of the fewest that would do if they were placed with care."""
ROWS_AN_INPUT = 8
"""With fewer, the rows cannot weigh every input, and which ones a search keeps is partly chance."""


class Reached(NamedTuple):
    """Where a search ended."""

    kernel: Kernel
    inputs: Integers
    pairs: Integers
    theta: Floats
    variance: float
    step: Step
    bends: Bends | None


class Pilot:
    """The search on all rows, which all folds share. The model gets its mode.

    Where it finds the rows exact, the folds' own searches start there, and take a few
    steps. Otherwise they start afresh: they would keep some of the noise that it has fitted.
    Its own `start` is the scout's mode.
    """

    def __init__(self, start: Floats | None = None) -> None:
        self.start, self._lock = start, Lock()
        self._found: Reached | None = None

    def once(self, search: Callable[[], Reached], meanwhile: Callable[[], object]) -> Reached:
        """A thread that would wait for another's search calls `meanwhile`."""
        if self._lock.locked() and not self._found:
            meanwhile()
        with self._lock:
            self._found = self._found or search()
            return self._found


@dataclass(frozen=True)
class Tied:
    draws: int = 512
    """At most. The finished network, of which there is only one, has twice as many where the rows
    outnumber them."""
    kernel: Kernel | None = None
    """By default Matérn 7/2, unless a pilot finds the rows exact, and likelier under 15/2."""
    fit_rows: int = 400
    """The likelihood costs n³, and a few parameters need no more rows."""
    sparse: bool = False
    """Whether all but a few inputs are switched off from the start."""
    may_bend: bool = False
    """Whether a hidden layer bends the inputs, where the rows call for it. Not if `sparse`."""
    pilot: Pilot | None = field(default=None, compare=False)
    most_draws: int = 1024
    """Those that fit in memory."""
    final_rows: int = 0
    """Those that the model's network will be conditioned on."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, known: Known) -> list[Ladder]:
    (n, p), room = X.shape, known.points / width(1, SMOOTHEST)
    on_axes = p + min(p, MOST_BENT)
    rows, most = n, int(room / (_FEWEST_DRAWS + on_axes))
    if n > _MAX_ROWS:
        in_time = known.seconds * _ROWS_A_SECOND
        if min(n, _ENOUGH_EXACT) > min(most, in_time):
            return []
        if (noise := _noise_if_predictable(X, known)) is None:
            return []
        rows = int(min(n, _ENOUGH_EXACT if noise < FINEST else most, in_time))
    # Few rows cannot tell the draws from their limit, and many make each one dear.
    draws = 512 if 150 <= n <= _MAX_ROWS else 256
    # Sobol's points come in powers of two.
    most_draws = 2 ** int(log2(max(room / rows - on_axes, _FEWEST_DRAWS)))
    recipe = partial(Tied, draws, most_draws=most_draws, final_rows=rows)
    offer = partial(Candidate, unique=True, most_rows=rows)
    if n >= ROWS_AN_INPUT * p:
        return [[offer("tied", recipe(may_bend=True, pilot=Pilot(known.scouted)))]]
    # A pilot would show the folds which inputs suit their held-out rows. It may pay to bet on few.
    return [[offer("tied", recipe())], [offer("sparse tied", recipe(sparse=True))]]


def scout(
    X: Floats, y: Floats, start: Floats | None, weights: Floats, monitor: Monitor
) -> tuple[float, Floats, Floats]:
    """Judges one view of the rows, for `choose_views`."""
    mode = find_mode(_scouted(X, y, weights), monitor, start)
    return mode.value, mode.likelihood.left_out(), mode.likelihood.theta


def _scouted(X: Floats, y: Floats, weights: Floats) -> Problem:
    return Problem(np.ascontiguousarray(X.T), y, weights, USUAL)


def _noise_if_predictable(X: Floats, known: Known) -> float | None:
    """Its std, if a few hundred rows already predict most of each other to 1%."""
    rows = scouted_rows(X, np.random.default_rng(0).permutation(len(X)))
    if len(rows) <= X.shape[1]:
        return None

    def error(found: Likelihood) -> float:
        return float(np.quantile(np.abs(found.left_out() - found.problem.y), _MOST))

    problem = _scouted(X[rows], known.y[rows], np.ones(len(rows)))
    found = find_mode(problem, Monitor(), known.scouted).likelihood
    if error(found) >= QUIET and found.noise_variance < QUIET**2:  # Mixing cannot remove noise.
        mixing, start = _with_mixing(found)
        found = find_mode(mixing, Monitor(), start).likelihood
    return sqrt(found.noise_variance) if error(found) < QUIET else None


def _with_mixing(plain: Likelihood) -> tuple[Problem, Floats]:
    """The same problem with B free, and a start at the same point."""
    pairs = _mixed_pairs(plain.parameters.scales, len(plain.problem.y))
    return plain.problem._replace(pairs=pairs), np.append(plain.theta, np.zeros(pairs.shape[1]))


def _mixed_pairs(scales: Floats, n_rows: int) -> Integers:
    """Those of the inputs with the largest θ, and no more pairs than rows."""
    count = min(_MOST_MIXED, int(np.sqrt(2 * n_rows)), np.sum(scales > IDLE * scales.max()))
    return np.argsort(-scales)[np.array(np.triu_indices(count, 1))]


class Trainer:
    def __init__(self, recipe: Tied, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self.kernel, self.exact = recipe.kernel or USUAL, False

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        recipe, self._weights = self._recipe, np.ones(len(y)) if weights is None else weights
        rows, self._piloted = self._stream.permutation(rows)[: recipe.fit_rows], None
        afresh = cache(lambda: self._search(X, y, rows))
        if pilot := recipe.pilot:
            # Whichever fold comes first runs the pilot, so no fold's stream draws its rows.
            sample = np.random.default_rng(0).permutation(len(y))[: recipe.fit_rows]
            self._piloted = pilot.once(lambda: self._search(X, y, sample, pilot=pilot), afresh)
            self.exact = self._piloted.step.noise < QUIET**2
        self._reached = self._search(X, y, rows, self._piloted) if self.exact else afresh()
        return self._network(self._reached, X.shape, False)

    def finish(self, X: Floats, y: Floats) -> Network:
        reached = self._piloted or self._reached
        if not self._piloted or len(y) > self._recipe.fit_rows:
            rows = self._stream.permutation(len(y))[: 2 * self._recipe.fit_rows]
            reached = self._search(X, y, rows, reached)
        return self._network(reached, X.shape, True)

    def _search(
        self,
        X: Floats,
        y: Floats,
        rows: Integers,
        before: Reached | None = None,
        pilot: Pilot | None = None,
    ) -> Reached:
        recipe, p = self._recipe, X.shape[1]
        inputs = likely_inputs(X[rows], y[rows]) if recipe.sparse else np.arange(p)
        columns = np.ascontiguousarray(X[rows][:, inputs].T)
        kernel = before.kernel if before else self.kernel
        problem = Problem(
            columns, y[rows], self._weights[rows], kernel, final_rows=recipe.final_rows
        )
        if before and np.array_equal(inputs, before.inputs):
            problem, bends = problem._replace(pairs=before.pairs), before.bends
            problem = bends.offered(problem, X[rows]) if bends else problem
            mode = find_mode(problem, self._monitor, before.theta)
        else:  # The scales first: a search for all at once mixes inputs that should drop out.
            problem, start = _with_mixing(self._unmixed(problem, pilot))
            mode, bends = find_mode(problem, self._monitor, start), None
            # With more noise, bends take about 1% off what the two-layer candidates leave.
            if recipe.may_bend and mode.likelihood.noise_variance < FINE**2:
                mode, bends = bent_if_likelier(mode, X, rows, self._monitor)
        found = mode.likelihood
        step = Step(mode.value / len(rows), found.noise_variance, mode.steps)
        return Reached(
            problem.kernel, inputs, problem.pairs, found.theta, found.variance, step, bends
        )

    def _unmixed(self, problem: Problem, pilot: Pilot | None) -> Likelihood:
        usual = find_mode(problem, self._monitor, pilot.start if pilot else None)
        found = usual.likelihood
        if not pilot or self._recipe.kernel or found.noise_variance >= QUIET**2:
            return found
        smoother = find_mode(problem._replace(kernel=SMOOTHEST), self._monitor, found.theta)
        return smoother.likelihood if smoother.value + EVIDENCE < usual.value else found

    def _network(self, reached: Reached, shape: tuple[int, ...], final: bool) -> Network:
        (self.kernel, inputs, pairs, theta, variance, step, bends), (n, p) = reached, shape
        self._monitor.record(step, 1.0)
        _, ranges, own, noise, *_ = found = unpacked(theta, len(inputs), pairs.shape[1])
        draws = self._draws(found, pairs, n, final)
        weights = np.zeros((len(inputs) + len(draws), p))
        weights[:, inputs] = np.vstack([np.diag(ranges), draws])
        variances = variance * np.append(own, np.full(len(draws), 1 / len(draws)))
        logs = np.zeros(len(weights)), np.log(variances), np.log([variance * noise])
        network = Network((), LastLayer(weights, *logs))
        return bends.beneath(network, found, variance) if bends else network

    def _draws(self, found: Parameters, pairs: Integers, n_rows: int, final: bool) -> Floats:
        """Rows θ ∘ B·u. Sobol's points are most even in their first coordinates, so the largest
        singular values of that map get those."""
        sizes, mixed, p = found.scales.copy(), np.unique(pairs), len(found.scales)
        block, (a, b) = np.eye(len(mixed)), np.searchsorted(mixed, pairs)
        block[a, b] = block[b, a] = found.entries
        _, sizes[mixed], directions = np.linalg.svd(block * found.scales[mixed])
        # In r dimensions a neuron resolves n^(1/r) steps, so n^(1 − 1/r) of them span the rows.
        needed = _SURPLUS * n_rows ** (1 - sizes @ sizes / sizes.sum() ** 2)
        count = min(self._recipe.draws, max(_FEWEST_DRAWS, 2 ** ceil(log2(needed))))
        count = min(2 * count if final and n_rows > count else count, self._recipe.most_draws)
        even = qmc.Sobol(min(p, 64), seed=self._stream).random(count)
        uniform = np.hstack([even, self._stream.random((count, p - even.shape[1]))])
        normal = ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, np.argsort(np.argsort(-sizes))]
        # A neuron's share of the fine detail grows as a high power of its weights' length. With
        # unequal lengths, a few would carry it all.
        draws = normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True)) * sizes
        draws[:, mixed] = draws[:, mixed] @ directions
        return draws
