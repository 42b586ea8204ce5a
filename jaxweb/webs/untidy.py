"""What is amiss in a real web, and how it is made fit to run."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxweb.checks import first_few
from jaxweb.webs.food_web import FoodWeb, names_of, rebuilt, species_indices
from jaxweb.webs.masses import trend
from jaxweb.webs.names import is_bookkeeping, is_non_living, near_matches
from jaxweb.webs.structure import is_fed


def _named(web: FoodWeb, chosen: Sequence[bool] | np.ndarray, words: str) -> list[str]:
    """A line about these species, if there are any."""
    names = [name for name, is_chosen in zip(names_of(web), chosen, strict=True) if is_chosen]
    return [f"{words} ({len(names)}): {first_few(names, 12)}"] if names else []


def _is_isolated(web: FoodWeb) -> np.ndarray:
    return web.is_producer & ~web.adjacency.any(axis=0)


def slips(web: FoodWeb) -> list[str]:
    pairs = [f"{one!r} and {other!r}" for one, other in near_matches(web.species or ())]
    return [f"Names that nearly match, and count as two species: {first_few(pairs)}"] if pairs else []


def description(web: FoodWeb) -> list[str]:
    names, has_masses = names_of(web), web.body_mass is not None
    return [
        f"{web.richness:,} species, {web.adjacency.sum():,} links, {web.adjacency.trace()} cannibals",
        *(_named(web, web.is_producer, "Basal species") or ["No species is basal"]),
        *(_named(web, np.isnan(np.asarray(web.body_mass)), "No body mass") if has_masses else ["No body masses"]),
        *_named(web, web.is_mass_filled, "Mass filled in from trophic level"),
        *_named(web, _is_isolated(web), "Without any link, and so producers"),
        *_named(web, ~is_fed(web.adjacency), "In or above a loop that no basal species feeds"),
        *_named(web, list(map(is_non_living, names)), "Likely not alive"),
        *_named(web, list(map(is_bookkeeping, names)), "Likely bookkeeping"),
        *slips(web),
    ]


def tidied(web: FoodWeb, drop: Iterable[str] = (), keep: Iterable[str] = ()) -> tuple[FoodWeb, list[str]]:
    """A web that any preset for webs can run, and each thing that was assumed. Those in `keep` count as species."""
    names, index = names_of(web), np.arange(web.richness)
    dropped, kept = (
        np.isin(index, species_indices(name, given, web)) for name, given in (("drop", drop), ("keep", keep))
    )
    books, pools = (np.array(list(map(test, names))) & ~kept & ~dropped for test in (is_bookkeeping, is_non_living))
    adjacency, left = web.adjacency & ~pools[:, None], ~dropped & ~books
    bereft = left & ~web.is_producer & ~pools & ~adjacency[:, left].any(axis=1)
    notes = [
        *_named(web, dropped, "Dropped, as asked"),
        *_named(web, books, "Dropped as bookkeeping, unless named with --keep"),
        *_named(web, pools, "Not alive, so eating nothing and renewed as a producer is, unless named with --keep"),
        *_named(web, bereft, "Left without prey by that, and so now producers"),
    ]
    if not left.any():
        raise ValueError("No species is left once those are dropped.")
    web = rebuilt(web, adjacency, left)
    if unfed := _named(
        web, ~is_fed(web.adjacency), "No basal species feeds these, as they are in or above a closed loop"
    ):
        raise ValueError(f"{unfed[0]}. Check the direction, give them prey, or leave them out with --drop.")
    if web.body_mass is None or np.isnan(web.body_mass).any():
        basal, ratio, source = trend(
            web.trophic_level, np.full(web.richness, np.nan) if web.body_mass is None else web.body_mass
        )
        web = web.with_masses_filled()
        notes += _named(
            web, web.is_mass_filled, f"Mass taken as {basal:.3g} g x {ratio:.3g}^(trophic level - 1), {source}"
        )
    return web, notes
