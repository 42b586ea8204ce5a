"""A web at one moment, as a term sees it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxweb.checks import unknown
from jaxweb.model.equation import Equation, Feeding

# Each with the number of its axes.
MODEL_CONSTANTS = dict.fromkeys(("growth", "metabolism", "mortality", "self_limitation", "interference"), 1)
MODEL_CONSTANTS |= {"attack": 2, "gain": 2, "saturation": 2, "hill": 0}
NEUTRAL = {"competitors": 0.0, "distraction": 0.0, "visibility": 1.0}  # the constants that only terms set
CONSTANTS = MODEL_CONSTANTS | dict.fromkeys(NEUTRAL, 1)


class Pools(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise unknown("pool", name, self)


@dataclass(frozen=True, eq=False)
class Now:
    """The state, and the constants of `Model` as the terms have changed them. Three more are for terms alone:

    Attributes:
        competitors: biomass that counts towards a species' self-limitation beside its own.
        distraction: added to a consumer's D.
        visibility: a factor on a resource's B^h, for every consumer.
    """

    biomass: Float[Array, " species"]  # 0 for the dead
    log_biomass: Float[Array, " species"]  # likewise
    alive: Bool[Array, " species"]
    pools: Mapping[str, Array]
    links: Float[Array, "consumer resource"]  # 1 or 0, as rewiring has left them
    growth: Float[Array, " species"]
    metabolism: Float[Array, " species"]
    mortality: Float[Array, " species"]
    self_limitation: Float[Array, " species"]
    interference: Float[Array, " species"]
    attack: Float[Array, "consumer resource"]
    gain: Float[Array, "consumer resource"]
    saturation: Float[Array, "consumer resource"]
    hill: Float[Array, ""]
    competitors: Float[Array, " species"]
    distraction: Float[Array, " species"]
    visibility: Float[Array, " species"]

    @property
    def own_growth(self) -> Float[Array, " species"]:
        """Per unit biomass: `growth`, less self-limitation."""
        return self.growth - self.self_limitation * (self.biomass + self.competitors)

    @property
    def searching(self) -> Float[Array, " consumer"]:
        """1 / D, the share of its time that a consumer spends searching."""
        return self._feeding.searching

    @property
    def flow(self) -> Float[Array, "consumer resource"]:
        """The biomass that each resource loses to each consumer in unit time."""
        return self.attack * self._meetings

    @property
    def assimilated(self) -> Float[Array, "consumer resource"]:
        """What the consumer gains of that."""
        return self.gain * self._meetings

    @property
    def _unassimilated(self) -> Float[Array, ""]:
        """The sum of `flow - assimilated`, without building either."""
        return (self.biomass * self.searching) @ ((self.attack - self.gain) @ self._feeding.available)

    @property
    def _meetings(self) -> Array:
        return (self.biomass * self.searching)[:, None] * self._feeding.available[None, :]

    @cached_property
    def _feeding(self) -> Feeding:
        return equation_at(self, self.attack.T).feeding(self.log_biomass, self.alive)

    def __getattr__(self, name: str) -> Any:
        if name in ("time", "t"):
            raise AttributeError("A term does not see the time. Make its field an argument of a preset, and force it.")
        known = [one for one in (*vars(self), *vars(Now)) if not one.startswith("_")]
        raise AttributeError(unknown("attribute of now", name, known).args[0])


def equation_at(now: Now, risk: Array) -> Equation:
    """The core equation with the constants of this moment. `risk` is attack, transposed."""
    net_growth = now.growth - now.self_limitation * now.competitors - now.metabolism - now.mortality
    given = (now.self_limitation, now.interference, risk, now.gain, now.saturation, now.hill)
    return Equation(net_growth, *given, now.distraction, now.visibility)


def with_feeding(now: Now, feeding: Feeding) -> Now:
    """`now`, which need not work out this feeding of its own again."""
    now = dataclasses.replace(now)
    vars(now)["_feeding"] = feeding  # where `cached_property` looks
    return now


def among(now: Now, richness: int) -> Now:
    """Without the padding."""
    if richness == len(now.biomass):
        return now
    arrays = {field.name: getattr(now, field.name) for field in dataclasses.fields(now) if field.name != "pools"}
    return Now(pools=now.pools, **{name: one[(slice(richness),) * jnp.ndim(one)] for name, one in arrays.items()})
