"""How biomass moves between patches, after Ryser et al. (2021), Nature Communications 12: 4716."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


class Dispersal(eqx.Module):
    emigration: Float[Array, " species"]  # [1 / time]; with a response, its most
    reach: Float[Array, " species"]  # [length]
    loss: Float[Array, ""]  # [-]
    response: Float[Array, ""] | None  # b [time]
    distances: Float[Array, "patch patch"]  # [length]
    longest_hops: Float[Array, "patch patch"]  # see `landscape.longest_hops`

    def leaving(self, rate: Array, metabolism: Array) -> tuple[Array, Array | None]:
        """[patch, species]: emigration per biomass and time; and, if it responds, the slope of its log by the rate."""
        most = jnp.broadcast_to(self.emigration, rate.shape)
        if self.response is None:
            return most, None
        share = jax.nn.sigmoid(-self.response * (metabolism + rate))
        return most * share, -self.response * (1 - share)

    def group_max(self, values: Array) -> Array:
        """[patch, species]: the largest value among the patches that the species' links join to this one."""
        reach = jnp.where(self.emigration > 0, self.reach, 0.0)
        is_reached = self.longest_hops[:, :, None] < reach[None, None, :]
        return jnp.maximum(values, jnp.max(jnp.where(is_reached, values[:, None, :], -jnp.inf), axis=0))

    def anywhere_in_group(self, condition: Array) -> Array:
        return self.group_max(condition.astype(float)) > 0


class Routes(NamedTuple):
    arriving: Float[Array, "species destination origin"]  # the share of a patch's emigrants

    @classmethod
    def of(cls, dispersal: Dispersal) -> Self:
        distances, reach = dispersal.distances[None], dispersal.reach[:, None, None]
        is_joined = (distances < reach) & ~jnp.eye(distances.shape[1], dtype=bool)[None]
        nearness = 1 - jnp.where(is_joined, distances, 0.0) / jnp.where(reach > 0, reach, 1.0)
        total = jnp.sum(jnp.where(is_joined, nearness, 0.0), axis=1, keepdims=True)
        heading = jnp.where(is_joined, nearness, 0.0) / jnp.where(total > 0, total, 1.0)
        return cls(heading * nearness**dispersal.loss)

    def immigration(self, emigration: Array) -> Array:
        """[patch, species], both in biomass per time."""
        # That is "sdo,os->ds", in the form in which the compiler passes over pairs of patches that nothing joins.
        return lax.dot_general(self.arriving, emigration, (((2,), (0,)), ((0,), (1,))), preferred_element_type=float).T
