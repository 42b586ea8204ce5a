"""The table with a row for each run and patch."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from jaxweb.engines.batching import Batch
from jaxweb.model.model import Model
from jaxweb.model.patches import Metacommunity
from jaxweb.solve.run import Run, is_present
from jaxweb.studies.context import Columns
from jaxweb.studies.design import Design

MIXED = (
    "Some of this study's models have patches, and others do not. Sweep them apart, or use a landscape of one patch."
)
_OWN_COLUMNS = ("patch", "patch_name", "present")


class PatchTable(NamedTuple):
    given: dict[str, str]  # by column: x, y, and each argument that differs between patches
    has_names: bool

    @classmethod
    def of(cls, models: Sequence[Model], design: Design) -> Self | None:
        """For a study that has such models; None if they have no patches."""
        facts = [model.by_patch for model in models if isinstance(model, Metacommunity) and model.by_patch]
        if not facts:
            return None
        if len(facts) < len(models):
            raise ValueError(MIXED)
        varied = set(design.names) - set(design.fixed)
        if taken := varied.intersection(_OWN_COLUMNS):
            raise ValueError(f"The tables of a landscape have their own column {min(taken)!r}. Rename that argument.")
        names = dict.fromkeys(["x", "y", *sorted(name for one in facts for name in one.columns)])
        # A study's own argument of that name has its column too, with one value for the whole run.
        given = {f"patch_{name}" if name in varied else name: name for name in names}
        return cls(given, has_names=any(one.names for one in facts))

    def columns(self, batch: Batch, solved: Run) -> Columns:
        models: Any = batch.models
        facts, shape = models.by_patch, (len(batch.runs), models.patches)
        row, patch = np.indices(shape).reshape(2, -1)
        columns = {"run": batch.runs[row], "patch": patch}
        columns["patch_name"] = pa.array(facts.names or [None] * models.patches, pa.string()).take(patch)
        for column, name in self.given.items():
            columns[column] = np.broadcast_to(facts.columns.get(name, np.nan), shape).ravel()
        present = np.where(np.asarray(solved.ok)[:, None], is_present(models, solved).sum(axis=2), np.nan)
        return columns | {"species_present": present.ravel(), "total_biomass": solved.biomass.sum(axis=2).ravel()}
