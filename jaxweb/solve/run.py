"""The result of one run."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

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
        steps: how many the solver tried.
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

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether the run reached `t_end`."""
        return self.status == "ok"


def finish(progress: Progress) -> Run:
    """The result of a run that has ended."""
    state, saved = progress
    by_species = {
        "biomass": exp(jnp.where(state.alive, state.log_biomass, -jnp.inf)),
        "extinction_time": state.extinction_time,
    }
    if saved is not None:
        by_species["trajectory"] = saved.rows
    if (moments := state.moments) is not None:
        by_species["mean_biomass"] = moments.mean
        by_species["min_biomass"] = exp(moments.log_min)
        by_species["max_biomass"] = exp(moments.log_max)
        by_species["var_biomass"] = moments.squares / moments.duration
    # A product, so that the derivative of a failed run is NaN too, and not a plausible 0.
    spoiled = jnp.where(state.status == Code.OK.value, 1.0, jnp.nan)
    values = {name: spoiled * value for name, value in by_species.items()}
    return Run(status=Status(state.status), steps=state.steps, **values)


def unpad(run: Run, richness: int) -> Run:
    """One run without its padding."""
    return jax.tree.map(lambda leaf: leaf[..., :richness] if leaf.ndim else leaf, run)
