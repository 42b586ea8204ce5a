"""Kutta's 3/8 rule, for the steps that are not stiff: it needs no Jacobian and no linear solve.

Order 4, with an error estimate and an interpolant of order 3 like Rodas4, so that one controller serves both. Hairer,
Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, sections II.1 and II.4.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array


def kutta_step(
    rate: Callable[[Array], Array], h: Array, y0: Array, k1: Array
) -> tuple[Array, dict[str, Array], Array, Array]:
    """From `y0`, where the rate is `k1`: the error, the shape of the path, the last rate, and the fastest |λ| met."""
    k2 = rate(y0 + h / 3 * k1)
    k3 = rate(y0 + h * (k2 - k1 / 3))
    y4 = y0 + h * (k1 - k2 + k3)
    k4 = rate(y4)
    rise = h / 8 * (k1 + 3 * (k2 + k3) + k4)
    k5 = rate(y0 + rise)
    error = h / 24 * (k1 - 3 * k2 + 3 * k3 + 3 * k4 - 4 * k5)
    # The last two rates are taken at one time, so their difference is the Jacobian times that of the states.
    fastest = jnp.sqrt(jnp.sum((k5 - k4) ** 2) / (jnp.sum((y0 + rise - y4) ** 2) + 1e-300))
    return error, {"y0": y0, "y1": y0 + rise, "bow": h * k1 - rise, "skew": 2 * rise - h * (k1 + k5)}, k5, fastest
