"""How a real web is made fit to run."""

from collections.abc import Iterable

import numpy as np

from jaxweb.webs.description import lines_about
from jaxweb.webs.food_web import FoodWeb, names_of, rebuilt, species_indices
from jaxweb.webs.masses import trend
from jaxweb.webs.names import is_bookkeeping, is_non_living
from jaxweb.webs.structure import is_fed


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
        *lines_about(names_of(web), dropped, "Dropped, as asked"),
        *lines_about(names_of(web), books, "Dropped as bookkeeping, unless named with --keep"),
        *lines_about(
            names_of(web), pools, "Not alive, so eating nothing and renewed as a producer is, unless named with --keep"
        ),
        *lines_about(names_of(web), bereft, "Left without prey by that, and so now producers"),
    ]
    if not left.any():
        raise ValueError("No species is left once those are dropped.")
    web = rebuilt(web, adjacency, left)
    if unfed := lines_about(
        names_of(web), ~is_fed(web.adjacency), "No basal species feeds these, as they are in or above a closed loop"
    ):
        raise ValueError(f"{unfed[0]}. Check the direction, give them prey, or leave them out with --drop.")
    if web.body_mass is None or np.isnan(web.body_mass).any():
        basal, ratio, source = trend(
            web.trophic_level, np.full(web.richness, np.nan) if web.body_mass is None else web.body_mass
        )
        web = web.with_masses_filled()
        notes += lines_about(
            names_of(web),
            web.is_mass_filled,
            f"Mass taken as {basal:.3g} g x {ratio:.3g}^(trophic level - 1), {source}",
        )
    return web, notes
