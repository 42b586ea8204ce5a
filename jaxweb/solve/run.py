"""The result of one run."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxweb.numerics.control import is_traced
from jaxweb.numerics.exponential import exp
from jaxweb.solve.loop import Progress
from jaxweb.solve.status import Code, Status


class Run(eqx.Module):
    """What happened in one run. If it failed, every number but `steps` is NaN, and `status` says why.

    Attributes:
        biomass: at `t_end`; exactly 0 for an extinct species.
        extinction_time: NaN for a survivor, 0 for a species that was never there.
        trajectory: biomass at each of the `times` asked for.
        mean_biomass, min_biomass, max_biomass, var_biomass: over the `window` asked for, weighted by time.
        var_total_biomass: likewise, of the sum over species.
        steps: how many the solver tried.
        chaotic: with `check_chaos`, whether the run is so sensitive to its start that its derivatives mean nothing.
    """

    biomass: Float[Array, " species"]
    extinction_time: Float[Array, " species"]
    status: Status
    steps: Int[Array, ""]
    trajectory: Float[Array, "time species"] | None = None
    mean_biomass: Float[Array, " species"] | None = None
    min_biomass: Float[Array, " species"] | None = None
    max_biomass: Float[Array, " species"] | None = None
    var_biomass: Float[Array, " species"] | None = None
    var_total_biomass: Float[Array, ""] | None = None
    chaotic: Bool[Array, ""] | None = None

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether the run reached `t_end`."""
        return self.status == "ok"

    def __repr__(self) -> str:
        if getattr(self.biomass, "ndim", 0) != 1 or is_traced(self):
            return f"Run(biomass of shape {getattr(self.biomass, 'shape', self.biomass)})"
        fates = f"{np.isnan(self.extinction_time).sum()} of {len(self.biomass)} species alive, " * bool(self.ok)
        return f"Run({self.status}, {fates}{int(self.steps):,} steps)"


def finish(progress: Progress) -> Run:
    """The result of a run that has ended."""
    state, saved, _ = progress
    found = {
        "biomass": exp(jnp.where(state.alive, state.log_biomass, -jnp.inf)),
        "extinction_time": state.extinction_time,
    }
    if saved is not None:
        found["trajectory"] = saved.rows
    if (moments := state.moments) is not None:
        found["mean_biomass"] = moments.mean
        found["min_biomass"] = exp(moments.log_min)
        found["max_biomass"] = exp(moments.log_max)
        found["var_biomass"] = moments.squares / moments.duration
        found["var_total_biomass"] = jnp.maximum(moments.squares.sum() + moments.products, 0) / moments.duration
    # A product, so that the derivative of a failed run is NaN too, and not a plausible 0.
    spoiled = jnp.where(state.status == Code.OK.value, 1.0, jnp.nan)
    values = {name: spoiled * value for name, value in found.items()}
    return Run(status=Status(state.status), steps=state.steps, **values)


def standing_run(biomass: Any, times: Any, has_window: bool) -> Run:
    """A run in which nothing changes."""
    biomass = np.asarray(biomass)
    found: dict[str, Any] = {"biomass": biomass, "extinction_time": np.where(biomass > 0, np.nan, 0.0)}
    if times is not None:
        found["trajectory"] = np.tile(biomass, (len(times), 1))
    if has_window:
        found |= dict.fromkeys(("mean_biomass", "min_biomass", "max_biomass"), biomass)
        found |= {"var_biomass": 0 * biomass, "var_total_biomass": np.zeros(())}
    found |= {"status": Status(jax.device_put(Code.OK.value)), "steps": np.zeros((), int)}
    return jax.device_get(Run(**found))


def unpad(run: Run, richness: int) -> Run:
    """One run without its padding."""
    return jax.tree.map(lambda leaf: leaf[..., :richness] if leaf.ndim else leaf, run)
