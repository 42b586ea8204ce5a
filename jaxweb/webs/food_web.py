"""The food web: species, links and body masses."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxweb.checks import brief, real_numbers, unknown, whole_number
from jaxweb.numerics.control import is_traced
from jaxweb.numerics.modules import changed
from jaxweb.webs.structure import path_lengths, trophic_levels

MOST_SPECIES = 4096


def check_richness(richness: int) -> None:
    """Refuse a web too large to simulate, before anything is built for it."""
    if richness > MOST_SPECIES:
        raise ValueError(
            f"{richness:,} species is past the limit of {MOST_SPECIES:,}, as a step's cost grows with the cube of "
            "richness. Lump similar species together."
        )


class FoodWeb(eqx.Module):
    """Who eats whom.

    Args:
        adjacency: a square matrix of 0 and 1; `adjacency[i, j]` is 1 when species i eats species j.
        body_mass: each species' body mass, in g.
        species: each species' name.
        mass_scatter: each species' departure from the trend of ln mass with trophic level. Presets use it when they
            derive masses from a `mass_ratio`. Generated webs draw it from a standard normal; the default is 0.
    """

    adjacency: Bool[np.ndarray, "consumer resource"]
    body_mass: Float[np.ndarray, " species"] | None  # [g]
    mass_scatter: Float[np.ndarray, " species"]
    trophic_level: Float[np.ndarray, " species"]  # prey-averaged; NaN above a loop that no producer feeds
    path_length: Float[np.ndarray, " species"]  # links on the shortest way down to a producer; NaN if there is none
    species: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self, adjacency: Any, body_mass: Any = None, species: Iterable[str] | None = None, *, mass_scatter: Any = None
    ) -> None:
        self.adjacency = _parse_adjacency(adjacency)
        richness = len(self.adjacency)
        self.body_mass = None if body_mass is None else _parse_body_mass(body_mass, richness)
        self.species = None if species is None else _parse_names(species, richness)
        scatter = np.zeros(richness) if mass_scatter is None else mass_scatter
        self.mass_scatter = _per_species("mass_scatter", scatter, richness)
        self.trophic_level = trophic_levels(self.adjacency)
        self.path_length = path_lengths(self.adjacency)
        # Trophic levels would go stale if a link were edited in place.
        self.adjacency.flags.writeable = False

    @property
    def richness(self) -> int:
        """The number of species."""
        return self.adjacency.shape[-1]

    @property
    def connectance(self) -> float:
        """Links divided by the square of richness."""
        return self.adjacency.mean()

    @property
    def is_producer(self) -> Bool[np.ndarray, " species"]:
        """Which species have no prey. A cannibal is its own prey."""
        return self.adjacency.sum(axis=-1) == 0

    def __repr__(self) -> str:
        if is_traced(self.adjacency):
            return f"FoodWeb({self.richness} species)"
        return f"FoodWeb({self.richness} species, {self.adjacency.sum()} links, {self.is_producer.sum()} producers)"


def check_producer(web: FoodWeb) -> None:
    if not web.is_producer.any():
        raise ValueError("This web has no producer (a species without prey). Check that its rows are the consumers.")


def with_masses(web: FoodWeb, body_mass: Any) -> FoodWeb:
    """The same web with other masses."""
    return changed(web, body_mass=_parse_body_mass(body_mass, web.richness))


def species_indices(name: str, given: Any, web: FoodWeb) -> tuple[int, ...]:
    """One species or several, given by index or by name, as indices."""
    several = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
    indices = []
    for one in given if several else [given]:
        one = one.item() if hasattr(one, "item") else one
        if not isinstance(one, str):
            if not 0 <= (index := whole_number(f"An index in {name}", one, -(2**62))) < web.richness:
                raise ValueError(f"{name} names species {index}, but the web has only 0 to {web.richness - 1}.")
        elif web.species is None:
            raise ValueError(f"{name} names {one!r}, but the web's species have no names. Give an index.")
        elif one in web.species:
            index = web.species.index(one)
        else:
            raise unknown(f"species in {name}", one, web.species)
        if index in indices:
            raise ValueError(f"{name} names species {one!r} twice. Name it once.")
        indices.append(index)
    return tuple(indices)


def _parse_adjacency(adjacency: Any) -> np.ndarray:
    check_richness(len(adjacency) if hasattr(adjacency, "__len__") else 0)
    matrix = real_numbers("adjacency", adjacency)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"adjacency must be a square matrix, but its shape is {matrix.shape}. "
            "Give every species one row (as consumer) and one column (as resource)."
        )
    if (bad := np.argwhere((matrix != 0) & (matrix != 1))).size:
        row, column = bad[0]
        raise ValueError(
            f"adjacency must hold only 0 and 1, but [{row}, {column}] is {matrix[row, column]:g}. "
            "If these are link weights, pass adjacency > 0."
        )
    return matrix == 1


def _per_species(name: str, values: Any, richness: int) -> Any:
    array = values if is_traced(values) and hasattr(values, "shape") else real_numbers(name, values)
    if array.shape != (richness,):
        raise ValueError(f"{name} needs one value for each of the {richness} species, but its shape is {array.shape}.")
    if not is_traced(array) and (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise ValueError(f"{name} must be finite, but species {bad[0]} has {array[bad[0]]}. Fill in that value.")
    return array


def _parse_body_mass(body_mass: Any, richness: int) -> Any:
    mass = _per_species("body_mass", body_mass, richness)
    if not is_traced(mass) and (bad := np.flatnonzero(mass <= 0)).size:
        raise ValueError(
            f"body_mass must be positive, but species {bad[0]} has {mass[bad[0]]:g}. "
            "If these are log10 masses, pass 10.0**body_mass."
        )
    return mass


def _parse_names(species: Iterable[str], richness: int) -> tuple[str, ...]:
    if isinstance(species, str) or not isinstance(species, Iterable):
        raise TypeError(f"species must be a list of names, not {brief(species)}.")
    names = tuple(str(name) for name in species)
    if len(names) != richness:
        raise ValueError(f"species needs one name for each of the {richness} species, but has {len(names)}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} species are called {name!r}. Give each its own name.")
    return names
