"""The niche model of Williams and Martinez (2000), Simple rules yield complex food webs, Nature 404: 180-183."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxweb.checks import real_number, whole_number
from jaxweb.draws import Distribution, Masses, draw_masses, extremes, stream
from jaxweb.webs.drawn import DrawnWebs
from jaxweb.webs.food_web import FoodWeb, check_richness, with_masses
from jaxweb.webs.structure import is_connected, is_fed

LINK_TOLERANCE = 0.03
_MOST_SPECIES_DRAWN = 30_000_000  # for one web, so that a large web gives up as soon as a small one
_MOST_PAIRS_KEPT = 2_000_000_000


def niche_webs(
    count: int,
    richness: int | Iterable[int] | Distribution = 30,
    connectance: float | Iterable[float] | Distribution = 0.1,
    seed: int = 0,
    *,
    body_mass: Masses | Distribution | None = None,
    link_tolerance: float = LINK_TOLERANCE,
) -> list[FoodWeb]:
    """Draw random food webs from the niche model. Each is connected, and feeds every consumer from a producer.

    Args:
        count: how many webs; with lists, how many of each combination. Asking for more keeps the first ones.
        richness, connectance: a number, a list of them, or a distribution to draw from for each web.
        seed: web i depends on it and on i alone.
        body_mass: how to draw masses; by default the webs have none.
        link_tolerance: a web has `connectance * richness**2` links to within this share, or half a link.
    """
    webs = NicheWebs(count, richness, connectance, seed, body_mass, link_tolerance)
    if len(webs) * webs.mean_pairs > _MOST_PAIRS_KEPT:
        raise ValueError(f"{len(webs):,} webs of this size would take over 2 GB. Draw fewer with each seed.")
    return list(map(webs.draw, range(len(webs))))


class NicheWebs(DrawnWebs):
    """The webs of `niche_webs`."""

    def __init__(
        self,
        count: int,
        richness: Any = 30,
        connectance: Any = 0.1,
        seed: int = 0,
        body_mass: Masses | Distribution | None = None,
        link_tolerance: float = LINK_TOLERANCE,
    ) -> None:
        count, seed = whole_number("count", count, 1, 1_000_000), whole_number("seed", seed, 0)
        if not 0 <= (link_tolerance := real_number("link_tolerance", link_tolerance)) <= 1:
            raise ValueError(f"link_tolerance must be a share from 0 to 1, not {link_tolerance:g}.")
        cells = list(itertools.product(_levels("richness", richness), _levels("connectance", connectance)))
        pairs = [_check_cell(*cell, link_tolerance) ** 2 for cell in cells]
        recipe = {"cells": cells, "seed": seed, "body_mass": body_mass, "link_tolerance": link_tolerance}
        super().__init__(count * len(cells), recipe, sum(pairs) / len(pairs))

    def draw(self, index: int) -> FoodWeb:
        cells, seed, body_mass, link_tolerance = self.recipe.values()
        size, density = cells[index % len(cells)]
        if isinstance(size, Distribution):
            size = size.whole_quantile(stream(seed, "richness", index).random(()))
        if isinstance(density, Distribution):
            density = density.quantile(stream(seed, "connectance", index).random(()))
        web = _niche_web(stream(seed, "links", index), int(size), float(density), link_tolerance)
        if body_mass is None:
            return web
        return with_masses(web, draw_masses(body_mass, stream(seed, "body_mass", index), web.trophic_level, None))


def _levels(name: str, value: Any) -> list[Any]:
    levels = list(value) if isinstance(value, Iterable) and np.ndim(value) == 1 else [value]  # type: ignore[arg-type]
    if not levels or any(isinstance(level, Distribution) and level.per_species for level in levels):
        raise ValueError(f"{name} needs one value for each web, not {value}.")
    return levels


def _check_cell(richness: Any, connectance: Any, link_tolerance: float) -> int:
    """Refuse what no web can satisfy, and return the largest richness."""
    drawn = isinstance(richness, Distribution)
    sizes = richness.whole_quantile(np.array([1e-12, 1 - 1e-12])) if drawn else [richness]
    sizes = [whole_number("richness", size, 2) for size in sizes]
    check_richness(sizes[-1])
    for density in extremes(connectance) if isinstance(connectance, Distribution) else [connectance]:
        if not 0 < (density := real_number("connectance", density)) < 0.5:
            raise ValueError(
                f"connectance must lie between 0 and 0.5 in the niche model, not {density:g}. "
                "It is links / richness^2, usually 0.05 to 0.3."
            )
        if _link_range(size := sizes[0], density, link_tolerance)[1] < size - 1:
            raise ValueError(
                f"connectance {density:g} gives {size} species {density * size**2:.3g} links, but it takes {size - 1} "
                f"to connect them. Raise the connectance well above {(size - 1) / size**2:.2g}."
            )
    return sizes[-1]


def _link_range(richness: int, connectance: float, link_tolerance: float) -> tuple[int, int]:
    links = connectance * richness**2
    slack = max(link_tolerance * links, 0.5) + 1e-9
    return math.ceil(links - slack), math.floor(links + slack)


class Diets(NamedTuple):
    """[web, species]: a species eats those from `first` up to, and not including, `past_last`."""

    first: np.ndarray
    past_last: np.ndarray

    def generality(self) -> np.ndarray:
        return self.past_last - self.first

    def vulnerability(self) -> np.ndarray:
        webs, richness = self.first.shape
        offset, length = np.arange(webs)[:, None] * (richness + 1), webs * (richness + 1)
        opened, closed = (np.bincount((edge + offset).ravel(), minlength=length) for edge in self)
        return np.cumsum(opened - closed).reshape(webs, richness + 1)[:, :-1]


def draw_diets(
    random: np.random.Generator, richness: int, connectance: float, link_tolerance: float
) -> Iterator[Diets]:
    """Ever larger batches of webs that have the right number of links, until the search is given up."""
    fewest, most = _link_range(richness, connectance, link_tolerance)
    length, drawn = 16, 0
    while (drawn := drawn + length * richness) <= _MOST_SPECIES_DRAWN:
        niche = np.sort(random.random((length, richness)))
        width = niche * (1 - random.random(niche.shape) ** (1 / (1 / (2 * connectance) - 1)))  # times Beta(1, b)
        low = (niche - width / 2) * random.random(niche.shape)
        # Laying the webs' niche axes end to end lets one search serve them all.
        row = np.arange(length)[:, None]
        axis = (niche + 2 * row).ravel()
        first = np.searchsorted(axis, low + 2 * row) - row * richness
        past_last = np.searchsorted(axis, low + width + 2 * row, side="right") - row * richness
        past_last[:, 0] = first[:, 0]  # the lowest species is always a producer
        links = (past_last - first).sum(axis=1)
        fits = (links >= fewest) & (links <= most)
        yield Diets(first[fits], past_last[fits])
        length = min(2 * length, max(16, 2**15 // richness))


def _niche_web(random: np.random.Generator, richness: int, connectance: float, link_tolerance: float) -> FoodWeb:
    index = np.arange(richness)
    for diets in draw_diets(random, richness, connectance, link_tolerance):
        for web in np.flatnonzero((diets.generality() + diets.vulnerability()).all(axis=1)):
            adjacency = (index >= diets.first[web, :, None]) & (index < diets.past_last[web, :, None])
            if is_connected(adjacency) and is_fed(adjacency).all():
                return FoodWeb(adjacency, mass_scatter=random.standard_normal(richness))
    raise ValueError(
        f"No connected niche web of {richness} species with connectance {connectance:g} turned up in "
        f"{_MOST_SPECIES_DRAWN // richness:,} draws. {'Raise' if connectance < 0.3 else 'Lower'} the connectance."
    )
