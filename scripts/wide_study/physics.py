"""Small physical models, as an engineer would emulate them. They are in no suite."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats


class PhysicalModel(NamedTuple):
    """A function of arrays, and the range of each of its arguments."""

    function: Callable[..., Floats]
    ranges: tuple[tuple[float, float], ...]


MODELS: dict[str, PhysicalModel] = {}


def _on_ranges(*ranges: tuple[float, float]) -> Callable[[Callable[..., Floats]], None]:
    def register(function: Callable[..., Floats]) -> None:
        MODELS[function.__name__] = PhysicalModel(function, ranges)

    return register


def _integrate(slopes: Callable[..., list], start: list, time: float | Floats) -> Floats:
    """Take 200 steps of Runge and Kutta's rule for all runs at once, and return the last state."""
    state = np.array(np.broadcast_arrays(*start))
    step = time / 200
    for _ in range(200):
        k1 = np.array(slopes(*state))
        k2 = np.array(slopes(*(state + step / 2 * k1)))
        k3 = np.array(slopes(*(state + step / 2 * k2)))
        k4 = np.array(slopes(*(state + step * k3)))
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


@_on_ranges((0.6, 1.4), (0.05, 0.15), (0.6, 1.4), (0.02, 0.06), (15, 40), (5, 15))
def predators(birth, predation, death, growth, first_prey, first_predators):
    """Count the prey of Lotka and Volterra's model after three years."""

    def slopes(prey, hunters):
        return [prey * (birth - predation * hunters), hunters * (growth * prey - death)]

    return _integrate(slopes, [first_prey, first_predators], 3.0)[0]


@_on_ranges((0.25, 0.9), (2, 7), (3, 10), (1e-4, 2e-3), (0, 0.4))
def epidemic(contacts, latent_days, ill_days, seeded, immune):
    """Find the share that has fallen ill in an SEIR model after forty days."""

    def slopes(susceptible, exposed, ill):
        infections = contacts * susceptible * ill
        onsets = exposed / latent_days
        return [-infections, infections - onsets, onsets - ill / ill_days]

    return 1 - immune - _integrate(slopes, [1 - immune - seeded, 0, seeded], 40.0)[0]


@_on_ranges((0.3, 3), (2, 15), (10, 60), (1, 10), (20, 150), (50, 400), (2, 12))
def drug(absorption, clearance, volume, exchange, tissue_volume, dose, hours):
    """Find the concentration in the plasma of a model with two compartments."""

    def slopes(gut, plasma, tissue):
        flow = exchange * (plasma / volume - tissue / tissue_volume)
        return [-absorption * gut, absorption * gut - clearance * plasma / volume - flow, flow]

    return _integrate(slopes, [dose, 0, 0], hours)[1] / volume


@_on_ranges((0.5, 2), (0.05, 0.8), (0.2, 2.2), (-1, 1))
def pendulum(length, damping, angle, speed):
    """Find the angle of a damped pendulum after a second and a half."""

    def slopes(angle, speed):
        return [speed, -9.81 / length * np.sin(angle) - damping * speed]

    return _integrate(slopes, [angle, speed], 1.5)[0]


@_on_ranges((20, 120), (0.2, 1.2), (0.05, 1), (0.02, 0.08), (0.2, 0.6), (-8, 8))
def projectile(speed, angle, mass, radius, drag, wind):
    """Find how far a ball has flown against the air after three seconds."""
    resistance = 0.6 * drag * np.pi * radius**2 / mass

    def slopes(distance, forward, upward):
        braking = resistance * np.hypot(forward - wind, upward)
        return [forward, -braking * (forward - wind), -9.81 - braking * upward]

    return _integrate(slopes, [0, speed * np.cos(angle), speed * np.sin(angle)], 3.0)[0]


@_on_ranges((320, 380), (55e3, 65e3), (50e3, 58e3), (5, 60), (0.5, 3))
def reactor(kelvin, first_barrier, second_barrier, minutes, feed):
    """Find the yield of B in a stirred tank, in which A turns to B and B to C."""
    first = 8e7 * np.exp(-first_barrier / (8.314 * kelvin)) * minutes
    second = 2e6 * np.exp(-second_barrier / (8.314 * kelvin)) * minutes
    return feed * first / ((1 + first) * (1 + second))


@_on_ranges((10, 200), (20, 400), (0.02, 0.15), (5e-4, 5e-3), (0.02, 0.2), (320, 450), (270, 310))
def fin(transfer, conductivity, length, thickness, width, base, air):
    """Find the heat that a cooling fin gives off."""
    perimeter = 2 * (width + thickness)
    area = width * thickness
    decay = np.sqrt(transfer * perimeter / (conductivity * area))
    return conductivity * area * decay * (base - air) * np.tanh(decay * length)


@_on_ranges((0.005, 0.05), (0.08, 0.3), (50, 500), (1e-5, 1e-3), (5e-7, 5e-6), (0, 10), (0, 5))
def pipe(flow, diameter, length, roughness, viscosity, fittings, rise):
    """Find the head that a pump must give, with Haaland's friction factor."""
    speed = 4 * flow / (np.pi * diameter**2)
    reynolds = speed * diameter / viscosity
    friction = (1.8 * np.log10((roughness / diameter / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    return rise + (friction * length / diameter + fittings) * speed**2 / 19.62


@_on_ranges((200, 1500), (2, 20), (0.3, 1.5), (1, 4), (340, 420), (280, 305))
def exchanger(transfer, area, hot_flow, cold_flow, hot, cold):
    """Find the hot outlet's temperature in a counterflow heat exchanger."""
    ratio = 2100 * hot_flow / (4180 * cold_flow)
    decay = np.exp(-transfer * area / (2100 * hot_flow) * (1 - ratio))
    return hot - (hot - cold) * (1 - decay) / (1 - ratio * decay)


@_on_ranges((5e-12, 2e-11), (2.7, 3.3), (60, 160), (3e-4, 3e-3), (50, 110), (1, 1.3))
def fatigue(rate, power, stress, crack, toughness, shape):
    """Count the cycles until a crack that grows by Paris's law is critical."""
    critical = (toughness / (shape * stress)) ** 2 / np.pi
    exponent = 1 - power / 2
    driving = rate * (shape * stress * np.sqrt(np.pi)) ** power
    return (critical**exponent - crack**exponent) / (exponent * driving)


@_on_ranges((20, 120), (5e-3, 2e-2), (2e-6, 8e-6), (300, 1500), (200, 2000))
def band_pass(resistance, inductance, capacitance, hertz, load):
    """Find the gain of a loaded RLC filter."""
    omega = 2 * np.pi * hertz
    parallel = resistance * load / (resistance + load)
    return parallel / np.hypot(parallel, omega * inductance - 1 / (omega * capacitance))


@_on_ranges((0.35, 0.7), (0, 40), (15, 21), (0.8, 3), (0.5, 2.5), (0, 0.25), (0, 1), (1, 4))
def footing(friction, cohesion, unit_weight, width, depth, tilt, wetness, aspect):
    """Find the bearing capacity of a shallow foundation."""
    surcharge = np.exp(np.pi * np.tan(friction)) * np.tan(np.pi / 4 + friction / 2) ** 2
    of_cohesion = cohesion * (surcharge - 1) / np.tan(friction) * (1 + 0.2 / aspect)
    of_depth = unit_weight * depth * surcharge
    of_width = (unit_weight - 9.81 * wetness) * width * (surcharge + 1) * np.tan(friction)
    return (of_cohesion + of_depth) * (1 - tilt) ** 2 + of_width * (1 - tilt) ** 3
