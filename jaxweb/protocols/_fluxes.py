"""Where the biomass of each web goes."""

from concurrent.futures import CancelledError
from dataclasses import dataclass

import numpy as np

from jaxweb.model.model import Model, links_of
from jaxweb.numerics.modules import changed
from jaxweb.numerics.stacks import take
from jaxweb.solve.flows import flow_columns, flow_units, flows_at_start, mean_flows
from jaxweb.solve.run import Run
from jaxweb.studies.bench import Bench, Columns, Protocol
from jaxweb.studies.builder import Batch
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

    def follow(self, bench: Bench, batch: Batch, intact: Run) -> dict[str, Columns]:
        ends, pieces = changed(bench.after(batch.models, intact), initial_biomass=intact.biomass), []
        for row, (run, richness) in enumerate(zip(batch.runs, batch.richness, strict=True)):
            if bench.cancelled.is_set():
                raise CancelledError
            model = take(batch.models, row)
            if bench.settings.window is None or not intact.ok[row]:
                flows = flows_at_start(take(ends, row))
            else:
                flows, _ = mean_flows(model, bench.settings)
            if np.isnan(flows["biomass"]).any():  # it failed
                flows = {name: np.full(value.shape, np.nan) for name, value in flows.items()} | {
                    "links": links_of(model)
                }
            links, species = flow_columns(flows, richness)
            pieces.append(
                {
                    "flows": {"run": np.full(len(links["flow"]), run), **links},
                    "budgets": {"run": np.full(richness, run), **species},
                }
            )
        return {name: joined_columns([piece[name] for piece in pieces]) for name in pieces[0]}
