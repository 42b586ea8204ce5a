"""Producers that share their carrying capacity."""

from typing import Any, ClassVar

from jaxtyping import Array, Float

from jaxweb.model.term import Term
from jaxweb.model.term_view import Now
from jaxweb.terms._fields import checked


class ProducerCompetition(Term):
    """Logistic growth becomes r_i (1 - sum_j alpha_ij B_j / K_i).

    Args:
        alpha: [i, j] is how much species j counts against species i. The identity matrix changes nothing.
    """

    alpha: Float[Array, "species species"]
    species_axes: ClassVar = {"alpha": 2}

    def __init__(self, alpha: Any) -> None:
        self.alpha = checked(self, "alpha", alpha, [2])

    def constants(self, now: Now) -> dict[str, Array]:
        return {"competitors": now.competitors + self.alpha @ now.biomass - now.biomass}
