"""Kutta's 3/8 rule, for the steps that are not stiff: it needs no Jacobian and no linear solve.

Order 4, with an error estimate and an interpolant of order 3 like Rodas4, so that one controller serves both. Hairer,
Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, sections II.1 and II.4.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.solve.cubic import Cubic
from jaxweb.solve.methods.method import Interval


class KuttaStep(NamedTuple):
    path: Cubic
    error: Array
    last_rate: Array
    fastest: Array  # the largest |λ| that it met


def kutta_step(interval: Interval, k1: Array) -> KuttaStep:
    """`k1` is the rate at the start."""
    h, y0 = interval.length, interval.y0
    k2 = interval.rate(h / 3, y0 + h / 3 * k1)
    k3 = interval.rate(2 * h / 3, y0 + h * (k2 - k1 / 3))
    y4 = y0 + h * (k1 - k2 + k3)
    k4 = interval.rate(h, y4)
    rise = h / 8 * (k1 + 3 * (k2 + k3) + k4)
    k5 = interval.rate(h, y0 + rise)
    error = h / 24 * (k1 - 3 * k2 + 3 * k3 + 3 * k4 - 4 * k5)
    # The last two rates are taken at one time, so their difference is the Jacobian times that of the states.
    fastest = jnp.sqrt(jnp.sum((k5 - k4) ** 2) / (jnp.sum((y0 + rise - y4) ** 2) + 1e-300))
    path = Cubic(interval.t0, interval.t1, y0, y0 + rise, bow=h * k1 - rise, skew=2 * rise - h * (k1 + k5))
    return KuttaStep(path, error, k5, fastest)
