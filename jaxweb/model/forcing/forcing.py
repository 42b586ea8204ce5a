"""How a model's constants follow time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxweb.numerics.control import is_traced
from jaxweb.numerics.recording import Recording

ROUNDING = 1e-12  # by which share a run may outlast its table


class Forcing(eqx.Module):
    schedule: Recording  # from the time to the forced arguments
    response: Recording  # from those to the constants and the terms' fields that depend on them
    ends: Float[Array, " argument"]  # of their tables; infinite for a function
    ranges: Float[Array, "argument 2"]  # that a built-in preset allows
    origin: Float[Array, ""]  # the time at which a run starts; not 0 if it goes on from another
    names: tuple[str, ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)  # of the response, among the leaves of the constants and terms

    def values(self, time: Any) -> list[Array]:
        return self.schedule(self.origin + time)

    def in_range(self, time: Array) -> Array:
        pairs = zip(self.values(time), self.ranges, strict=True)
        return jnp.all(jnp.array([jnp.all((value >= ends[0]) & (value <= ends[1])) for value, ends in pairs]))

    def check_lasts(self, t_end: Any) -> None:
        """Refuse a run that outlasts a table, in one model or in a stack. What is traced gets a status instead."""
        if is_traced((self.ends, self.origin, t_end)):
            return
        needed = np.asarray(self.origin + t_end)[..., None] + np.zeros(self.ends.shape)
        if (short := np.argwhere(needed > self.ends * (1 + ROUNDING))).size:
            at = tuple(short[0])
            raise ValueError(
                f"The table of {self.names[at[-1]]} ends at time {self.ends[at]:g}, but the run lasts until "
                f"{needed[at]:g}. Extend the table, or shorten t_end."
            )

    def check_defined(self, t_end: Any) -> None:
        """Likewise for one model, and for a table inside a function too."""
        self.check_lasts(t_end)
        if is_traced((self, t_end)):
            return
        for name, defined in zip(self.names, _is_defined(self, np.asarray(t_end, float)), strict=True):
            if not is_traced(defined) and not defined:
                raise ValueError(
                    f"The forced {name} is not a finite number at time {self.origin + t_end:g}, when the run ends. "
                    "If it reads a table, extend that."
                )


@jax.jit
def _is_defined(forcing: Forcing, time: Array) -> list[Array]:
    return [jnp.all(jnp.isfinite(value)) for value in forcing.values(time)]
