"""Whether dx/dt = J x has a mode that grows, for a matrix that is too large to form.

A random disturbance is followed by the trapezoidal rule. At any length of step, that shrinks every mode that decays and
enlarges every mode that grows. It does so most for those whose |λ| is near 2 over the length. So the length sweeps up
and down over the speeds that are left in the disturbance, until that has died away or blown up.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxweb.numerics.krylov import norm

# In ln size. A growing mode begins as a standard normal variate, and so is below the first in one test of a thousand.
_DECAYED, _GROWN = -7.0, 16.0
_LONGER, _SHORTER = 4.0, 0.3  # from one step to the next
_PASSED = 4.0  # a sweep turns when so much more of the disturbance lies behind it than ahead
_MOST_STEPS, _COST_OF_FAILURE = 1000, 50


Solve = Callable[[Array, Array], tuple[Array, Array]]


class _Sweep(NamedTuple):
    steps: Array
    disturbance: Array  # of size 1
    log_size: Array
    half_step: Array
    lengthens: Array
    log_speed: Array  # of what is left, as the last steps tell it
    trend: Array  # positive if the size rose over the second half of the most steps


def growing_speed(solve: Solve, disturbance: Array, fastest: Array, duration: Array, is_suspected: Array) -> Array:
    """About |λ| of the leading mode that grows more than e-fold in the `duration`; 0 if there is none.

    Args:
        solve: from a scale and b, it gives x with (I - scale J) x = b, and whether it succeeded.
        disturbance: standard normal variates.
        fastest: about the largest |λ|.
        is_suspected: whether a mode counts as growing if it oscillates for too long to tell. It does if it was rising.
    """

    # The first mode to be found need not lead, so the search goes on for one that grows faster.
    def search(known: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, speed, within = known
        end = _followed(solve, disturbance, fastest, within)
        is_likely = (end.trend > 0) | (is_suspected & (speed == 0))
        grows = (end.log_size >= _GROWN) | ((end.log_size > _DECAYED) & is_likely)
        speed = jnp.where(grows, jnp.exp(end.log_speed) + 1 / within, speed)
        return grows, speed, 0.5 / speed

    return lax.while_loop(lambda known: known[0], search, (jnp.array(True), jnp.zeros(()), duration))[1]


def _followed(solve: Solve, disturbance: Array, fastest: Array, duration: Array) -> _Sweep:
    def is_undecided(now: _Sweep) -> Array:
        return (now.steps < _MOST_STEPS) & (now.log_size > _DECAYED) & (now.log_size < _GROWN)

    def step(now: _Sweep) -> _Sweep:
        damping = 1 + now.half_step / duration
        slow, solved = solve(now.half_step / damping, now.disturbance / damping)
        fast = slow - now.disturbance  # the half step times J times the slow part
        size, ratio = norm(slow + fast), norm(fast) / norm(slow)
        solved &= (size < jnp.inf) & (ratio > 0) & (ratio < jnp.inf)
        size, ratio = jnp.where(solved, size, 1.0), jnp.where(solved, ratio, jnp.inf)

        lengthens = (ratio < jnp.where(now.lengthens, _PASSED, 1 / _PASSED)) & (now.half_step < duration)
        telling = 1 / (ratio + 1 / ratio)  # how much this step says of the speed
        log_speed = jnp.log(jnp.where(solved, ratio, 1.0) / now.half_step)
        late = jnp.maximum(_MOST_STEPS / 4 - jnp.abs(now.steps - 3 * _MOST_STEPS / 4), 0.0)
        return _Sweep(
            steps=now.steps + jnp.where(solved, 1, _COST_OF_FAILURE),
            disturbance=jnp.where(solved, (slow + fast) / size, now.disturbance),
            log_size=now.log_size + jnp.log(size),
            half_step=jnp.minimum(now.half_step * jnp.where(lengthens, _LONGER, _SHORTER), duration),
            lengthens=lengthens,
            log_speed=now.log_speed + telling * (log_speed - now.log_speed),
            trend=now.trend + late * jnp.log(size),
        )

    size, half_step = norm(disturbance), 1 / (fastest + 1 / duration)
    first = _Sweep(
        jnp.array(0), disturbance / size, jnp.log(size), half_step, jnp.array(True), -jnp.log(half_step), jnp.zeros(())
    )
    return lax.while_loop(is_undecided, step, first)
