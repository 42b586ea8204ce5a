"""Give the runs that used up their steps a larger budget."""

import numpy as np
import pyarrow as pa

from jaxweb.results.parts import Part, decoded, failures_in, note_in
from jaxweb.results.store import Folder


def exhausted_runs(folder: Folder, part: int) -> tuple[np.ndarray, int]:
    """Runs with a solve, in any table, that used up its steps; and the budget that they had, or 0 if none is noted."""
    runs, budget = [np.empty(0, int)], 0
    for table in folder.provenance["tables"]:
        with folder.opened(table, part) as file:
            if failures_in(file)["max_steps"]:
                rows = file.read(["run", "status"], use_threads=False)
                runs.append(np.asarray(rows["run"])[np.asarray(rows["status"]) == "max_steps"])
                budget = note.max_steps if (note := note_in(file.metadata.metadata)) else 0
    return np.unique(np.concatenate(runs)), budget


def supersede(folder: Folder, part: int, runs: np.ndarray, retried: Part) -> None:
    """Replace the rows of these runs in a stored part."""
    tables = {}
    for name, table in retried.items():
        new = decoded(table)
        old = folder.read(name, part, new.column_names)
        kept = old.filter(~np.isin(old["run"], runs))
        tables[name] = pa.concat_tables([new, kept], promote_options="default").sort_by("run")
    folder.write(part, tables, superseding=True)
