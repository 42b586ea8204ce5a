"""Where the biomass of each web goes."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxweb.engines.batching import Batch
from jaxweb.model.model import Model, extras_of, links_of
from jaxweb.numerics.modules import changed
from jaxweb.numerics.stacks import take
from jaxweb.simulation.flows import flow_columns, flow_units, flows_at_start, for_mean_flows
from jaxweb.solve.calculation import MeanFlows
from jaxweb.solve.observers.flows import Flows
from jaxweb.solve.run import Run
from jaxweb.studies.context import Columns, Context, Protocol
from jaxweb.studies.tables import joined_columns
from jaxweb.webs.food_web import FoodWeb


@dataclass(frozen=True)
class Fluxes(Protocol):
    """Adds the two tables of `analysis.fluxes`, as `flows` and `budgets`: over the window, or else at the end."""

    def tables(self, keep_species: bool) -> tuple[str, ...]:
        return ("flows", "budgets")

    def size(self, web: FoodWeb) -> tuple[int, int]:
        return 3, int(web.adjacency.sum()) + web.richness

    def units(self, example: Model) -> dict[str, str]:
        return flow_units(example)

    def follow(self, context: Context, batch: Batch, intact: Run) -> dict[str, Columns]:
        pieces = []
        for row, flows in enumerate(_flows(context, batch, intact)):
            run, richness = batch.runs[row], batch.richness[row]
            if not intact.ok[row] or np.isnan(flows["biomass"]).any():
                missing: dict[str, Any] = {name: np.full(value.shape, np.nan) for name, value in flows.items()}
                flows = missing | {"links": links_of(take(batch.models, row))}
            links, species = flow_columns(flows, richness)
            pieces.append(
                {
                    "flows": {"run": np.full(len(links["flow"]), run), **links},
                    "budgets": {"run": np.full(richness, run), **species},
                }
            )
        return {name: joined_columns([piece[name] for piece in pieces]) for name in pieces[0]}


def _flows(context: Context, batch: Batch, intact: Run) -> Iterator[Flows]:
    """Of each run."""
    if context.settings.window is not None:
        settings = for_mean_flows(context.settings)
        if extras_of(batch.models).draws is not None:  # its jumps follow from the length of the run
            settings = settings._replace(t_end=context.settings.t_end)
        means, _ = context.calculate(MeanFlows(), batch.rows, settings)
        yield from (take(means, row) for row in range(len(batch.runs)))
        return
    ends = changed(context.after(batch.models, intact), initial_biomass=intact.biomass)
    for row in range(len(batch.runs)):
        if context.cancelled.is_set():
            raise CancelledError
        yield flows_at_start(take(ends, row))
