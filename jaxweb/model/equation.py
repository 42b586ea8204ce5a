"""The equation on log biomass, and its Jacobian."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxweb.numerics.exponential import exp


def log_ceiling(hill: Array) -> Array:
    """Rates stop rising at this log biomass, so that a wild trial step cannot put NaN into a gradient."""
    return 200.0 / jnp.maximum(hill, 1.0)


class Feeding(NamedTuple):
    biomass: Array  # B
    available: Array  # B^h
    exposure: Array  # B^(h-1)
    searching: Array  # 1 / D, the share of its time that a consumer spends searching
    intake: Array  # what a species gains by feeding, per unit of its biomass
    predation: Array  # what it loses by being eaten, likewise


class LinkFactors(NamedTuple):
    """Single numbers by which a forcing multiplies the matrices. They are applied to vectors, which is far quicker."""

    attack: Array | float = 1.0
    gain: Array | float = 1.0
    saturation: Array | float = 1.0


class Equation(eqx.Module):
    """A model's constants, arranged for evaluation. A dead species has no biomass, no rate and no Jacobian entry."""

    net_growth: Float[Array, " species"]
    self_limitation: Float[Array, " species"]
    interference: Float[Array, " species"]
    risk: Float[Array, "resource consumer"]  # attack, transposed once here and not at every step
    gain: Float[Array, "consumer resource"]
    saturation: Float[Array, "consumer resource"]
    hill: Float[Array, ""]
    distraction: Float[Array, " consumer"] | None = None  # these two are set by terms
    visibility: Float[Array, " resource"] | None = None
    factors: LinkFactors | None = None

    @property
    def log_ceiling(self) -> Float[Array, ""]:
        return log_ceiling(self.hill)

    def feeding(self, log_biomass: Array, alive: Array, present: Array | None = None) -> Feeding:
        log_biomass = jnp.minimum(log_biomass, self.log_ceiling)
        biomass = jnp.where(alive if present is None else present, jnp.exp(log_biomass), 0.0)
        exposure = jnp.where(alive, exp((self.hill - 1) * log_biomass), 0.0)
        exposure = exposure if self.visibility is None else exposure * self.visibility
        available, idle = biomass * exposure, 1 if self.distraction is None else 1 + self.distraction
        factors = self.factors or LinkFactors()
        searching = 1 / (idle + self.interference * biomass + factors.saturation * (self.saturation @ available))
        intake = searching * factors.gain * (self.gain @ available)
        predation = exposure * factors.attack * (self.risk @ (biomass * searching))
        return Feeding(biomass, available, exposure, searching, intake, predation)

    def rate(
        self, log_biomass: Float[Array, " species"], alive: Bool[Array, " species"], present: Array | None = None
    ) -> Float[Array, " species"]:
        """d ln B / dt. A species that is alive but not `present` has a rate, and no effect on any."""
        return self.rate_given(self.feeding(log_biomass, alive, present), alive)

    def rate_given(self, now: Feeding, alive: Bool[Array, " species"]) -> Float[Array, " species"]:
        return jnp.where(alive, self.net_growth - self.self_limitation * now.biomass + now.intake - now.predation, 0.0)

    def jacobian(
        self, log_biomass: Float[Array, " species"], alive: Bool[Array, " species"]
    ) -> Float[Array, "species species"]:
        """[i, j] is the derivative of species i's rate by species j's log biomass."""
        now, factors = self.feeding(log_biomass, alive), self.factors or LinkFactors()
        hunters = now.biomass * now.searching
        crowding = self.interference * hunters  # d ln D_i / d ln B_i through interference
        slope = (self.hill * now.available)[None, :]  # d B_j^h / d ln B_j
        own = self.self_limitation * now.biomass + (self.hill - 1) * now.predation + now.intake * crowding
        net_gain = factors.gain * self.gain - (factors.saturation * now.intake)[:, None] * self.saturation
        on_prey = (now.searching * alive)[:, None] * net_gain * slope
        eaten = self.risk * (hunters * (1 - crowding))[None, :]
        # Prey j keeps a shared consumer busy, which relieves prey i.
        relief = self.risk @ ((factors.saturation * hunters * now.searching)[:, None] * self.saturation * slope)
        return on_prey + (factors.attack * now.exposure)[:, None] * (relief - eaten) - jnp.diag(own * alive)
