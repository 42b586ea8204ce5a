"""The niche model of Williams and Martinez (2000), Simple rules yield complex food webs, Nature 404: 180-183."""

import math

import numpy as np

from jaxweb.checks import real_number, whole_number
from jaxweb.webs.food_web import FoodWeb, check_richness
from jaxweb.webs.structure import is_connected, is_fed

_LINK_TOLERANCE = 0.03
_MOST_DRAWS = 100_000
_MOST_PAIRS_DRAWN = 1_000_000_000  # so that a large web gives up as soon as a small one
_MOST_PAIRS_KEPT = 2_000_000_000


def niche_webs(count: int, richness: int = 30, connectance: float = 0.1, seed: int = 0) -> list[FoodWeb]:
    """Draw random food webs from the niche model.

    Each is connected, feeds every consumer from a producer, and has `connectance * richness**2` links to within 3% or
    half a link. Web i depends on `seed` and i alone, so asking for more webs keeps the first ones.
    """
    count = whole_number("count", count, 1, 1_000_000)
    richness = whole_number("richness", richness, 2)
    check_richness(richness)
    if count * richness**2 > _MOST_PAIRS_KEPT:
        raise ValueError(f"{count:,} webs of {richness:,} species would take over 2 GB. Draw fewer with each seed.")
    connectance = real_number("connectance", connectance)
    seed = whole_number("seed", seed, 0)
    return [niche_web(np.random.default_rng([seed, index]), richness, connectance) for index in range(count)]


def niche_web(random: np.random.Generator, richness: int, connectance: float) -> FoodWeb:
    """Redraw one web until it is acceptable."""
    fewest, most = _link_range(richness, connectance)
    draws = min(_MOST_DRAWS, _MOST_PAIRS_DRAWN // richness**2)
    for _ in range(draws):
        niche = np.sort(random.random(richness))
        width = niche * random.beta(1, 1 / (2 * connectance) - 1, richness)
        centre = width / 2 + (niche - width / 2) * random.random(richness)
        first_prey = np.searchsorted(niche, centre - width / 2)
        past_last_prey = np.searchsorted(niche, centre + width / 2, side="right")
        past_last_prey[0] = first_prey[0]  # the lowest species is always a producer
        if not fewest <= (past_last_prey - first_prey).sum() <= most:
            continue
        index = np.arange(richness)
        adjacency = (index >= first_prey[:, None]) & (index < past_last_prey[:, None])
        if is_connected(adjacency) and is_fed(adjacency).all():
            return FoodWeb(adjacency, mass_scatter=random.standard_normal(richness))
    raise ValueError(
        f"No connected niche web of {richness} species with connectance {connectance:g} turned up in {draws:,} draws. "
        f"{'Raise' if connectance < 0.3 else 'Lower'} the connectance."
    )


def _link_range(richness: int, connectance: float) -> tuple[int, int]:
    if not 0 < connectance < 0.5:
        raise ValueError(
            f"connectance must lie between 0 and 0.5 in the niche model, not {connectance:g}. "
            "It is links / richness^2, usually 0.05 to 0.3."
        )
    links = connectance * richness**2
    slack = max(_LINK_TOLERANCE * links, 0.5) + 1e-9
    fewest, most = math.ceil(links - slack), math.floor(links + slack)
    if most < richness - 1:
        raise ValueError(
            f"connectance {connectance:g} gives {richness} species {links:.3g} links, but it takes {richness - 1} to "
            f"connect them. Raise the connectance well above {(richness - 1) / richness**2:.2g}."
        )
    return fewest, most
