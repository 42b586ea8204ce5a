"""Continue a sequence of vectors that is a steady drift plus a few geometric modes.

The second differences of such a sequence obey a linear recurrence. It is fitted to the earlier ones by least squares,
and tried on the latest. Arrays have the latest entry first.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

MODES = 5
_EQUATIONS = 2  # for the fit, each with all components of the vector
BENDS = MODES + _EQUATIONS + 1  # the second differences that this takes
ROUNDING = 1e-13  # of a second difference
_MOST_GROWTH = 3.0  # of a mode, which may not go on growing as it began


def recurrence(bends: Array) -> Array:
    """The weights by which the `MODES` second differences before one add up to it. The latest is not used."""
    target, *earlier = (bends[first : first + _EQUATIONS] for first in range(1, MODES + 2))
    # Slow modes make those nearly parallel. Gram and Schmidt's method copes with that, and normal equations would not.
    sources, weights = list(jnp.eye(MODES)), jnp.zeros(MODES)
    for mode in range(MODES):
        size = jnp.sum(earlier[mode] ** 2) + ROUNDING**2
        share = jnp.sum(earlier[mode] * target) / size
        target, weights = target - share * earlier[mode], weights + share * sources[mode]
        for later in range(mode + 1, MODES):
            share = jnp.sum(earlier[mode] * earlier[later]) / size
            earlier[later] -= share * earlier[mode]
            sources[later] -= share * sources[mode]
    return weights


def misfit(weights: Array, bends: Array) -> Array:
    """By how much the recurrence misses the latest second difference, with what rounding could hide."""
    return jnp.max(jnp.abs(bends[0] - weights @ bends[1 : MODES + 1])) + ROUNDING


class Prediction(NamedTuple):
    """So many entries on, the sequence has moved by as many times its latest difference, plus `weights @ bends`."""

    entries: Array
    weights: Array
    is_at_limit: Array  # whether it is the error that forbids going on


class _Ahead(NamedTuple):
    """Each array holds weights: on the latest second differences, and last on a misfit that recurs at every entry."""

    entries: Array
    bends: list[Array]
    difference: Array  # beyond the latest
    departure: Array  # from a straight line


def predicted(weights: Array, bends: Array, most: Array, most_error: Array, most_bending: Array) -> Prediction:
    """As far as it can go, up to `most` entries.

    Args:
        most_error: for each entry, in misfits.
        most_bending: how far it may depart from a straight line, in latest second differences.
    """
    along_latest = jnp.append(bends[:MODES] @ bends[0] / (jnp.sum(bends[0] ** 2) + ROUNDING**2), 0.0)
    *latest, error = jnp.eye(MODES + 1)

    def one_more(now: _Ahead) -> _Ahead:
        bend = sum((weight * one for weight, one in zip(weights, now.bends, strict=True)), error)
        difference = now.difference + bend
        return _Ahead(now.entries + 1, [bend, *now.bends[:-1]], difference, now.departure + difference)

    def is_accurate(now: _Ahead) -> Array:
        return jnp.abs(now.departure[-1]) < most_error * now.entries

    def may_go_on(now: _Ahead) -> Array:
        after = one_more(now)
        grown, bent = (jnp.abs(one @ along_latest) for one in (after.bends[0], after.departure))
        return (after.entries <= most) & is_accurate(after) & (grown < _MOST_GROWTH) & (bent < most_bending)

    nothing = jnp.zeros(MODES + 1)
    end = lax.while_loop(may_go_on, one_more, _Ahead(jnp.zeros(()), latest, nothing, nothing))
    return Prediction(end.entries, end.departure[:MODES], ~is_accurate(one_more(end)))
