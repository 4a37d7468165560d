"""Random functions of a few kinds. Each takes inputs from 0 to 1, and a stream for its shape."""

import numpy as np
from numpy.random import Generator

from gnet.arrays import Floats


def sparse_polynomial(U: Floats, stream: Generator) -> Floats:
    """Add up a few monomials of degree at most 3."""
    coded = 2 * U - 1
    p = U.shape[1]
    terms = [
        stream.normal() * coded[:, stream.choice(p, stream.integers(1, 4))].prod(axis=1)
        for _ in range(4 + p // 2)
    ]
    return np.sum(terms, axis=0)


def wave(U: Floats, stream: Generator, cycles: float) -> Floats:
    """Put a wave along the first input, perhaps with an overtone, on a smooth trend."""
    phase = 2 * np.pi * cycles * U[:, 0] + stream.uniform(0, 6)
    season = np.sin(phase) + stream.choice([0, 0.4]) * np.cos(2 * phase)
    swell = 1 + stream.choice([0, 0.5]) * U[:, 0]
    trend = stream.uniform(0, 8) * U[:, 0] + np.sin(2 * U[:, 1:] + 1).sum(axis=1)
    return swell * season + trend


def plane_wave(U: Floats, stream: Generator, cycles: float) -> Floats:
    """Make a damped wave that runs across all the inputs."""
    position = U @ stream.dirichlet(np.full(U.shape[1], 3))
    return np.exp(-position) * np.cos(2 * np.pi * cycles * position) + U[:, 0] ** 2


def step(U: Floats, stream: Generator) -> Floats:
    """Put a jump, sharp or a little smoothed, across two inputs of a smooth function."""
    position = U[:, :2] @ stream.dirichlet([1, 1]) - stream.uniform(0.4, 0.6)
    return np.tanh(position / stream.choice([1e-6, 0.03])) + smooth(U, stream) / 2


def kink(U: Floats, stream: Generator) -> Floats:
    """Take the greatest of three planes."""
    return ((U - 0.5) @ stream.normal(size=(U.shape[1], 3))).max(axis=1)


def peak(U: Floats, stream: Generator) -> Floats:
    """Put two narrow peaks in the first two inputs on a gentle slope."""
    total = U.mean(axis=1)
    for _ in range(2):
        distances = np.linalg.norm(U[:, :2] - stream.uniform(0.2, 0.8, 2), axis=1)
        total = total + 3 / (1 + (distances / stream.uniform(0.06, 0.15)) ** 2)
    return total


def smooth(U: Floats, stream: Generator) -> Floats:
    """Draw from a smooth stationary process, by random Fourier features."""
    p = U.shape[1]
    frequencies = stream.normal(size=(p, 30)) * stream.uniform(1, 5, (p, 1)) / p**0.5
    return np.cos(U @ frequencies + stream.uniform(0, 6.3, 30)) @ stream.normal(size=30) / 15**0.5


def few_active(U: Floats, stream: Generator) -> Floats:
    """Let three to five of the inputs matter."""
    active = stream.choice(U.shape[1], stream.integers(3, 6), replace=False)
    return smooth(U[:, active], stream)


def dose_response(doses: Floats, stream: Generator) -> Floats:
    """Multiply Hill's curves of doses that span decades."""
    halves = np.quantile(doses, stream.uniform(0.3, 0.7), axis=0)
    powers = stream.uniform(0.6, 1.5, doses.shape[1])
    return (0.2 + 1 / (1 + (doses / halves) ** powers)).prod(axis=1)
