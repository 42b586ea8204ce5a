"""A web in a few lines, with whatever looks amiss."""

from collections.abc import Sequence

import numpy as np

from jaxweb.checks import first_few
from jaxweb.webs.names import is_bookkeeping, is_non_living, near_matches
from jaxweb.webs.structure import is_fed


def lines_about(names: Sequence[str], chosen: Sequence[bool] | np.ndarray, words: str) -> list[str]:
    """One line about these species, if there are any."""
    named = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return [f"{words} ({len(named)}): {first_few(named, 12)}"] if named else []


def slips(species: Sequence[str] | None) -> list[str]:
    pairs = [f"{one!r} and {other!r}" for one, other in near_matches(species or ())]
    return [f"Names that nearly match, and count as two species: {first_few(pairs)}"] if pairs else []


def description(
    adjacency: np.ndarray, names: Sequence[str], body_mass: np.ndarray | None, is_mass_filled: np.ndarray
) -> list[str]:
    is_producer = adjacency.sum(axis=1) == 0
    return [
        f"{len(names):,} species, {adjacency.sum():,} links, {adjacency.trace()} cannibals",
        *(lines_about(names, is_producer, "Basal species") or ["No species is basal"]),
        *(["No body masses"] if body_mass is None else lines_about(names, np.isnan(body_mass), "No body mass")),
        *lines_about(names, is_mass_filled, "Mass filled in from trophic level"),
        *lines_about(names, is_producer & (adjacency.sum(axis=0) == 0), "Without any link, and so producers"),
        *lines_about(names, ~is_fed(adjacency), "In or above a loop that no basal species feeds"),
        *lines_about(names, list(map(is_non_living, names)), "Likely not alive"),
        *lines_about(names, list(map(is_bookkeeping, names)), "Likely bookkeeping"),
    ]
