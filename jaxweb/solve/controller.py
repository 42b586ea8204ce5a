"""The length of the next step: Gustafsson's predictive control (Hairer and Wanner 1996, section IV.8)."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.model.systems.system import System
from jaxweb.numerics.control import select

_SAFETY = 0.8
_MOST_ROOM = 3.0  # the error of a step that was far shorter than it could be shows no trend
_MOST_SHRINK, _MOST_GROWTH = 0.2, 6.0


def error_ratio(system: System, error: Array, alive: Array, tolerance: Array) -> Array:
    """A step's error in ln biomass over the tolerance, as a root mean square.

    Only the living count, so that padding cannot dilute it.
    """
    ratio = jnp.sqrt(system.mean(jnp.where(alive, error, 0.0) ** 2, alive)) / tolerance
    return jnp.where(ratio < 1e10, jnp.maximum(ratio, 1e-10), 1e10)  # NaN counts as a large error


class Controller(NamedTuple):
    step: Array  # the length to try next
    last_step: Array  # the last accepted length; 0 before there is one
    last_room: Array  # by which factor that step could have been longer, going by its error
    refused: Array  # whether the last attempt failed

    @classmethod
    def begin(cls, pace: Array, tolerance: Array) -> Self:
        """`pace` is the fastest rate that the first step has to follow."""
        step = tolerance**0.25 / jnp.maximum(pace, 1e-100)
        return cls(step, last_step=jnp.zeros(()), last_room=jnp.ones(()), refused=jnp.array(False))

    def after(self, step: Array, error: Array, *, order: Array | float, cut_short: Array) -> "Controller":
        """The controller after an attempt of length `step` and of this error ratio."""
        after = self._adapted(step, error, order)
        # A good step that was cut short says nothing against the length that was planned.
        planned = self._replace(step=jnp.maximum(self.step, after.step), refused=after.refused)
        return select(cut_short & (error <= 1), planned, after)

    def _adapted(self, step: Array, error: Array, order: Array | float) -> "Controller":
        accepted = error <= 1
        room = jnp.exp(-jnp.log(error) / order)  # quicker than a power, which is a call
        # An error that rose since the last step will probably go on rising.
        trend = step / self.last_step * room / self.last_room
        factor = _SAFETY * room * jnp.where(accepted & (trend < 1), trend, 1.0)
        factor = jnp.clip(factor, _MOST_SHRINK, jnp.where(self.refused, 1.0, _MOST_GROWTH))
        return Controller(
            step=step * factor,
            last_step=jnp.where(accepted, step, self.last_step),
            last_room=jnp.where(accepted, jnp.minimum(room, _MOST_ROOM), self.last_room),
            refused=~accepted,
        )
