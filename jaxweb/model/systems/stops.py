"""Steps under a forcing: each stays within one smooth piece of it, so that the method keeps its order."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.dispersal import Dispersal
from jaxweb.model.extended import Extended
from jaxweb.model.forcing.forcing import Forcing
from jaxweb.model.forcing.switches import switches
from jaxweb.numerics.control import when

_INSTANT = 1e-14  # of the time: switches closer than this count as one
_ULP = 2.0**-52


def just_after(forcing: Forcing, time: Array) -> Array:
    """Past any switch at which the last step stopped."""
    return time + lax.stop_gradient(_INSTANT * (forcing.origin + time) + 1e-100)


def smooth_until(forcing: Forcing, t0: Array, t1: Array) -> Array:
    """Half an instant before the first switch between the two, or infinity.

    The margin is needed: a compiler may round one formula differently in different places.
    """

    def settings(time: Array) -> Array:
        return jnp.nan_to_num(switches(forcing, time).settings)

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        same = jnp.all(settings(middle) == first)
        return jnp.where(same, middle, bracket[0]), jnp.where(same, bracket[1], middle)

    start = just_after(forcing, t0)
    first = settings(start)
    switched = (t1 > start) & jnp.any(settings(t1) != first)

    def is_wide(bracket: tuple[Array, Array]) -> Array:
        return switched & (bracket[1] - bracket[0] > _ULP * bracket[1])

    low, _ = lax.while_loop(is_wide, halve, (start, t1))
    return jnp.where(switched, low - _INSTANT / 2 * (forcing.origin + low), jnp.inf)


def kick(
    equation: Extended, forcing: Forcing, time: Array, state: Array, alive: Array, dispersal: Dispersal | None = None
) -> Array:
    """Zero, but for its derivative: a jump that comes later at this time lets the old rates run for longer.

    Row 0 is for the local rate. With a `dispersal`, row 1 is for the emigration.
    """
    time = lax.stop_gradient(time)
    gauges, slopes = jax.jvp(lambda time: switches(forcing, time).gauges, (time,), (jnp.ones(()),))
    if not gauges.size:
        return _no_kick(state, dispersal)
    moving = jnp.isfinite(slopes) & (slopes != 0)
    delays = -jnp.where(moving, gauges, 0.0) / lax.stop_gradient(jnp.where(moving, slopes, 1.0))
    return _kick(delays, lax.stop_gradient((equation, forcing, time, state, alive, dispersal)))


def _no_kick(state: Array, dispersal: Dispersal | None) -> Array:
    return jnp.zeros((1 if dispersal is None else 2, len(state)))


@jax.custom_jvp
def _kick(delays: Array, place: tuple) -> Array:
    return _no_kick(place[3], place[5])


@_kick.defjvp
def _kick_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    delays, (equation, forcing, time, state, alive, dispersal) = primals
    after = just_after(forcing, time)
    before = switches(forcing, time).jumps
    thrown = before != switches(forcing, after).jumps

    def rates_with(held: Array) -> Array:
        now = equation.under(switches(forcing, after, before, held).response)
        rate = now.rate(state, alive)
        if dispersal is None:
            return rate
        return jnp.concatenate([rate, dispersal.leaving(rate, now.constants["metabolism"])[0]])

    # Switches that coincide are thrown one by one, so that each is credited with its own jump.
    def jumps() -> Array:
        rates = jax.vmap(rates_with)(jnp.arange(len(before) + 1))
        return jnp.where(thrown[:, None], rates[1:] - rates[:-1], 0.0)

    zero = _no_kick(state, dispersal)
    found = when(jnp.any(thrown), jumps, jnp.zeros((len(delays), zero.size)))
    return zero, (tangents[0] @ found).reshape(zero.shape)
