"""Intervals of time that are cut into thirds again and again, and a Brownian path that is the same on all of them.

Thirds, unlike halves, share their middle with the whole. So whatever happens in the middles of long intervals falls on
those of short ones. Time is counted in ticks, whole numbers held as floats, so that those moments are exactly equal.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxweb.numerics import variates

_SHORTEST = 6.0  # its middle and its thirds are whole ticks too
LONGEST = _SHORTEST * 3**23
_SPLIT, _ROOT, _FREE, _VARIATES = 0, 2, 4, 8  # the places of an interval's variates, and how many it has


def _nearest(value: Array) -> Array:
    return jnp.floor(value + 0.5)


class Intervals(NamedTuple):
    """One for each entry of the arrays."""

    start: Array
    length: Array

    @property
    def middle(self) -> Array:
        return self.start + self.length / 2

    def is_number(self, number: int, among: int) -> Array:
        """Counted from 0, within the interval that is `among` times as long."""
        count = _nearest(self.start / self.length)
        return count - among * jnp.floor((count + 0.5) / among) == number

    def following(self, may_grow: Array, longest: Array) -> "Intervals":
        """Only the last third of an interval `may_grow`."""
        length = jnp.where(may_grow & (self.length < LONGEST), 3 * self.length, self.length)
        return Intervals(self.start + self.length, _shortened(length, longest))

    def first_after(self, time: Array, longest: Array) -> "Intervals":
        """Those no longer than these or than `longest`, whose middles come next."""
        length = _shortened(self.length, longest)
        return Intervals(_nearest(time / length) * length, length)

    def _variates(self, first: int) -> Array:
        """The end of its first third belongs to no other interval."""
        return (_VARIATES * _nearest(self.start + self.length / 3) + first).astype(int)

    @property
    def free_variates(self) -> Array:
        """The index of the first of four that belong to this interval, and have no part in the path."""
        return self._variates(_FREE)

    def increment(self, key: Array, wanted: Array) -> Array:
        """Of the Brownian path with this key, over the root of the length. It is right only where it is `wanted`."""
        middle, shortest = self.middle, jnp.min(jnp.where(wanted, self.length, LONGEST))

        def around(length: Array) -> Intervals:
            return Intervals(jnp.floor(middle / length) * length, length)

        # Given their sum, three normal variates are a point in a plane, seen along three axes a third of a turn apart.
        def into_third(known: tuple[Intervals, Array]) -> tuple[Intervals, Array]:
            whole, increment = known
            third, index = around(_nearest(whole.length / 3)), whole._variates(_SPLIT)
            cosine = variates.turned_cosine(key, index + 1, (third.start - whole.start) / whole.length)
            finer = increment * 3**-0.5 + jnp.sqrt(4 / 3 * variates.exponential(key, index)) * cosine
            return third, jnp.where(third.length >= self.length, finer, increment)

        root = around(jnp.array(LONGEST))
        first = (root, variates.normal(key, root._variates(_ROOT) >> 1))
        return lax.while_loop(lambda known: known[0].length > shortest, into_third, first)[1]


def _shortened(length: Array, longest: Array) -> Array:
    longest = jnp.maximum(longest, _SHORTEST)
    return lax.while_loop(
        lambda length: jnp.any(length > longest),
        lambda length: jnp.where(length > longest, _nearest(length / 3), length),
        length,
    )
