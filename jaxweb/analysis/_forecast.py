"""Which of a site's species are at risk from warming, and how sure that is."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxweb.analysis._balance import leading_eigenvalue
from jaxweb.checks import first_few, real_number, whole_number
from jaxweb.draws import stream
from jaxweb.engines.batching import batch_of, kind_of, solve
from jaxweb.engines.engine import current_engine
from jaxweb.engines.rows import Kind
from jaxweb.execution.workers import parse_workers, run_tasks
from jaxweb.model.arguments import NoModel
from jaxweb.model.model import Model
from jaxweb.numerics.modules import changed
from jaxweb.numerics.stacks import join
from jaxweb.presets import balanced
from jaxweb.simulation.typical import typical
from jaxweb.solve.settings import Settings, parse_settings
from jaxweb.webs.food_web import FoodWeb, names_of, species_indices

# What the data cannot tell, each with the range over which it is tried.
ASSUMPTIONS = {
    "density_dependence": (0.3, 3.0),  # drawn evenly in its logarithm
    "satiation": (0.2, 0.8),
    "hill": (1.2, 2.0),
    "capacity_energy": (0.0, 0.71),
}
MAX_STEPS = 20_000  # most runs take under a hundred
_FILLED_SD = 1.0  # of log10, for a mass or biomass that was filled in
_MOST_DRAWS = 100_000
_FEWEST_FOR_AN_INTERVAL = 10
_LEFT_OUT = {
    "unbalanced": "had a loop that cannot balance",
    "unstable": "were unstable before any warming",
    "failed": "did not finish",
}


@dataclass(frozen=True)
class Forecast:
    """Print it for a summary. A change is a species' final biomass over its observed one, and 0 if it was lost.

    On a cycle, the mean stands for the final biomass.

    Attributes:
        ranking: a row for each species, with the most at risk first. `change` is for the data as they are. 95% of the
            draws of masses and biomasses lie from `data_low` to `data_high`. 95% of those of the assumptions as well
            lie from `low` to `high`, and the species was lost in the share `chance_lost` of them.
        assumptions: what happens with the data as they are, and with one assumption at a time at each end of its range.
        draws: for the "data" and for the "assumptions", how many draws were "used", and how many left out and why.
        unreliable: likewise, how many of the used draws had solves that did not agree, as in chaos. They are kept.
        method: what was drawn, in words.
    """

    ranking: pd.DataFrame
    assumptions: pd.DataFrame
    draws: dict[str, dict[str, int]]
    method: str
    unreliable: dict[str, int]

    def __str__(self) -> str:
        lines = ["Most at risk, as a share of observed biomass (95% of draws of the data; of the assumptions too):"]
        for row in self.ranking.head(10).to_dict("records"):
            bounds = f"{_range(row['data_low'], row['data_high'])}; {_range(row['low'], row['high'])}"
            chance = f", lost in {row['chance_lost']:.0%} of draws" if row["chance_lost"] > 0 else ""
            lines.append(f"  {row['name']}: {row['change']:.3g} ({bounds}){chance}")
        if self.assumptions["unreliable"].iloc[0]:
            lines.append("The run with the data as they are is unreliable, as in chaos. Go by the intervals alone")
        for kind, counts in self.draws.items():
            if reasons := [f"{counts[why]} {words}" for why, words in _LEFT_OUT.items() if counts[why]]:
                lines.append(f"Left out of {sum(counts.values())} draws of the {kind}: {', '.join(reasons)}")
            if self.unreliable[kind]:
                lines.append(f"Unreliable, and kept: {self.unreliable[kind]} of {counts['used']} draws of the {kind}")
        lost_anyway = self.assumptions["lost"].iloc[0]
        for row in self.assumptions.iloc[1:].to_dict("records"):
            if row["outcome"] != "used":
                lines.append(
                    f"With {row['assumption']} = {row['value']:g} there is no forecast: it is {row['outcome']}"
                )
            elif row["lost"] != lost_anyway:
                lines.append(f"With {row['assumption']} = {row['value']:g}, the lost are: {row['lost'] or 'none'}")
        return "\n".join([*lines, self.method])


def _range(low: float, high: float) -> str:
    return "too few draws" if np.isnan(low) else f"{low:.3g} to {high:.3g}"


def forecast(
    web: FoodWeb,
    warming: float,
    observed_temperature: float = 20.0,
    *,
    draws: int = 200,
    mass_sd: float = 0.2,
    biomass_sd: float = 0.3,
    seed: int = 0,
    removed: Any = (),
    t_end: float | None = None,
    max_steps: int = MAX_STEPS,
    **arguments: Any,
) -> Forecast:
    """Rank a site's species by what warming does to them under `presets.balanced`. Call `check_balance` first.

    Args:
        web: with body masses and biomasses.
        warming: in °C above `observed_temperature`, all at once and for good.
        draws: how many of the masses and biomasses, and again how many of those and the assumptions together.
        mass_sd, biomass_sd: of each value's log10. For one that was filled in, it is at least 1.
        seed: of the draws.
        removed: species that start extinct, by index or name. They are not ranked.
        t_end, max_steps: as for `simulate`.
        arguments: others of the preset. An assumption that is given here is held, and not drawn.
    """
    if taken := {"temperature", "initial_biomass"}.intersection(arguments):
        raise TypeError(f"A forecast sets {taken.pop()} itself. Leave it out.")
    draws, seed = whole_number("draws", draws, 1, _MOST_DRAWS), whole_number("seed", seed, 0)
    if min(real_number("mass_sd", mass_sd), real_number("biomass_sd", biomass_sd)) < 0:
        raise ValueError(f"mass_sd and biomass_sd must be 0 or more, not {mass_sd:g} and {biomass_sd:g}.")
    temperature = real_number("observed_temperature", observed_temperature) + real_number("warming", warming)
    arguments["observed_temperature"] = observed_temperature
    example = balanced(web, temperature, **arguments)
    observed = np.asarray(example.initial_biomass)
    is_filled = np.zeros(web.richness, bool)
    if arguments.pop("biomass", None) is None:
        is_filled = np.asarray(web.is_biomass_filled)
    web = changed(web, biomass=observed, is_biomass_filled=is_filled)
    is_present = ~np.isin(np.arange(web.richness), species_indices("removed", removed, web))

    free = {name: ends for name, ends in ASSUMPTIONS.items() if name not in arguments}
    corners: list[dict[str, float]] = [{}, *({name: end} for name, ends in free.items() for end in ends)]
    scattered = [_scattered(web, mass_sd, biomass_sd, stream(seed, "data", draw)) for draw in range(draws)]
    cases: list[_Case] = [(web, corner) for corner in corners]
    cases += [(one, {}) for one in scattered]
    cases += [(one, _assumed(free, stream(seed, "assumptions", draw))) for draw, one in enumerate(scattered)]

    settings = parse_settings(example.horizon if t_end is None else t_end, max_steps=max_steps)
    outcomes, changes, unreliable = _Site(temperature, arguments, is_present, settings).run(cases, kind_of(example))
    if np.isnan(changes[0]).any():
        raise ValueError("The run with the data as they are did not finish. See check_balance, or raise max_steps.")
    parts = {"data": slice(len(corners), -draws), "assumptions": slice(-draws, None)}
    used = {kind: changes[part][outcomes[part] == "used"] for kind, part in parts.items()}
    return Forecast(
        _ranking(web, changes[0], used["data"], used["assumptions"], is_present),
        _one_at_a_time(web, corners, outcomes, changes, is_present).assign(unreliable=unreliable[: len(corners)]),
        {kind: {why: Counter(outcomes[part])[why] for why in ("used", *_LEFT_OUT)} for kind, part in parts.items()},
        _method(draws, mass_sd, biomass_sd, free),
        {kind: int(unreliable[part].sum()) for kind, part in parts.items()},
    )


def _method(draws: int, mass_sd: float, biomass_sd: float, free: Mapping[str, tuple[float, float]]) -> str:
    ranges = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in free.items())
    return (
        f"{draws:,} draws scatter each mass by a factor of {10**mass_sd:.2g}, and each biomass by {10**biomass_sd:.2g} "
        f"(one standard deviation). As many again also vary {ranges or 'no assumption, as all are given'}"
    )


def _scattered(web: FoodWeb, mass_sd: float, biomass_sd: float, random: np.random.Generator) -> FoodWeb:
    def scatter(values: Any, is_filled: Any, sd: float) -> np.ndarray:
        return values * 10 ** (np.where(is_filled, max(sd, _FILLED_SD), sd) * random.standard_normal(web.richness))

    mass = scatter(web.body_mass, web.is_mass_filled, mass_sd)
    return changed(web, body_mass=mass, biomass=scatter(web.biomass, web.is_biomass_filled, biomass_sd))


def _assumed(free: Mapping[str, tuple[float, float]], random: np.random.Generator) -> dict[str, float]:
    values = {}
    for name, share in zip(ASSUMPTIONS, random.random(len(ASSUMPTIONS)), strict=True):
        if name in free:
            low, high = free[name]
            values[name] = low * (high / low) ** share if name == "density_dependence" else low + share * (high - low)
    return values


_Case = tuple[FoodWeb, Mapping[str, float]]  # the data, and the assumptions that differ from the preset's


class _Found(NamedTuple):
    """For each case."""

    outcomes: np.ndarray  # "used", or why not
    changes: np.ndarray  # of each species
    unreliable: np.ndarray


@dataclass(frozen=True)
class _Site:
    temperature: float
    arguments: Mapping[str, Any]
    is_present: np.ndarray
    settings: Settings

    def run(self, cases: list[_Case], kind: Kind) -> _Found:
        """On every core and GPU."""
        workers, pieces = parse_workers(None), dict[int, _Found]()
        length = current_engine().share_length(kind, self.settings, len(cases), workers)

        def compute(first: int, cancelled: Event) -> _Found:
            return self._solved(cases[first : first + length], first, cancelled)

        run_tasks(compute, range(0, len(cases), length), workers, pieces.__setitem__)
        return join([pieces[first] for first in sorted(pieces)])

    def _solved(self, cases: list[_Case], first: int, cancelled: Event) -> _Found:
        outcomes = np.array([self._outcome_unwarmed(*case) for case in cases], object)
        changes, unreliable = np.full((len(cases), len(self.is_present)), np.nan), np.zeros(len(cases), bool)
        is_run = outcomes == "used"
        is_run[0] |= first == 0  # the data as they are, even if they are unstable
        if rows := np.flatnonzero(is_run).tolist():
            batch = batch_of(rows, [self._warmed(*cases[row]) for row in rows])
            solve_here = functools.partial(solve, engine=current_engine(), cancelled=cancelled)
            solved = typical(solve_here, batch.models, solve_here(batch.rows, self.settings), self.settings)
            changes[rows] = solved.biomass[:, : len(self.is_present)] / np.array(
                [cases[row][0].biomass for row in rows]
            )
            outcomes[rows], unreliable[rows] = np.where(solved.ok, outcomes[rows], "failed"), solved.unreliable
        return _Found(outcomes, changes, unreliable & ~np.isnan(changes).any(axis=1))

    def _outcome_unwarmed(self, web: FoodWeb, assumed: Mapping[str, float]) -> str:
        try:
            before = balanced(web, **self.arguments, **assumed)
        except NoModel:
            return "unbalanced"
        # What leaves its observed state unprovoked tells nothing of warming.
        return "unstable" if leading_eigenvalue(before, np.asarray(web.biomass)) >= 0 else "used"

    def _warmed(self, web: FoodWeb, assumed: Mapping[str, float]) -> Model:
        start = self.is_present * web.biomass
        return balanced(web, self.temperature, initial_biomass=start, **self.arguments, **assumed)


def _ranking(
    web: FoodWeb, change: np.ndarray, of_data: np.ndarray, of_both: np.ndarray, is_present: np.ndarray
) -> pd.DataFrame:
    columns = {"species": np.arange(web.richness), "name": names_of(web), "trophic_level": web.trophic_level}
    table = pd.DataFrame(columns | {"observed": web.biomass, "modelled": change * web.biomass, "change": change})
    for bounds, changes in ((["data_low", "data_high"], of_data), (["low", "high"], of_both)):
        is_enough = len(changes) >= _FEWEST_FOR_AN_INTERVAL
        table[bounds] = np.quantile(changes, [0.025, 0.975], axis=0).T if is_enough else np.nan
    table["chance_lost"] = (of_both == 0).mean(axis=0) if len(of_both) else np.nan
    table["is_biomass_filled"] = web.is_biomass_filled
    return table[is_present].sort_values(["change", "chance_lost"], ascending=[True, False], ignore_index=True)


def _one_at_a_time(
    web: FoodWeb, corners: list[dict[str, float]], outcomes: np.ndarray, changes: np.ndarray, is_present: np.ndarray
) -> pd.DataFrame:
    names, observed, rows = np.array(names_of(web))[is_present], np.asarray(web.biomass)[is_present], []
    for corner, outcome, change in zip(corners, outcomes, changes[:, is_present], strict=False):
        assumption, value = next(iter(corner.items()), ("as given", np.nan))
        row = {"assumption": assumption, "value": value, "outcome": outcome}
        if not np.isnan(change).any():
            row["total_change"] = change @ observed / observed.sum()
            row |= {"most_at_risk": str(names[change.argmin()]), "its_change": change.min()}
            row |= {"species_lost": (change == 0).sum(), "lost": first_few(names[change == 0].tolist())}
        rows.append(row)
    return pd.DataFrame(rows)
