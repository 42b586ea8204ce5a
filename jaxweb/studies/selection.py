"""Which runs of a stored study lie in chosen cells. It follows from their places, so no table is read to find out."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxweb.checks import brief, unknown
from jaxweb.results.numbering import Placed, dimensions, interleaved
from jaxweb.results.store import Store
from jaxweb.studies.grid import is_number, plain


class Cells:
    def __init__(self, study: Mapping[str, Any], where: Any) -> None:
        if not isinstance(where, Mapping | None):
            raise TypeError(f"where must map axes to values, as in {{'temperature': [0, 20]}}, not {brief(where)}.")
        self.values = dimensions(study)
        self.chosen = {name: self._matches(name, wanted) for name, wanted in (where or {}).items()}

    def _matches(self, name: str, wanted: Any) -> np.ndarray:
        if name not in self.values:
            raise unknown("axis", name, self.values)
        values, wanted = self.values[name], plain(wanted)
        numbers = np.array([value if is_number(value) else math.nan for value in values], float)
        chosen = np.zeros(len(values), bool)
        if wanted == []:
            raise ValueError(f"where gives no value of {name}. Give at least one, or leave {name} out.")
        for one in wanted if isinstance(wanted, list) else [wanted]:
            # 0.3 is to find the 0.30000000000000004 of np.arange.
            same = np.isclose(numbers, one, rtol=1e-12, atol=0) if is_number(one) else [v == one for v in values]
            if not np.any(same):
                raise ValueError(f"The study has no {name} of {brief(one)}. Its values are {brief(values)}.")
            chosen |= same
        return chosen

    def positions(self, places: np.ndarray) -> dict[str, np.ndarray]:
        along = np.unravel_index(places, [len(values) for values in self.values.values()])
        return dict(zip(self.values, along, strict=True))

    def holds(self, places: np.ndarray) -> np.ndarray:
        inside, positions = np.ones(len(places), bool), self.positions(places) if self.chosen else {}
        for name, chosen in self.chosen.items():
            inside &= chosen[positions[name]]
        return inside


def read_placed(store: Store, cells: Cells, table: str, columns: list[str]) -> Iterator[Placed]:
    """The rows of the chosen cells, with `run`, piece by piece in the order that a study run afresh would have."""
    numbering, finished, columns = store.numbering, store.finished(), list(dict.fromkeys(["run", *columns]))

    def pieces(parts: range) -> Iterator[Placed]:
        for part in (part for part in finished if part in parts):
            runs = store.runs_of(part)
            places = numbering.places(np.arange(runs.start, runs.stop))
            if (inside := cells.holds(places)).any():
                rows = store.read(table, part, columns)
                of_row = np.asarray(rows["run"]) - runs.start
                if not inside.all():
                    of_row, rows = of_row[inside[of_row]], rows.filter(inside[of_row])
                yield Placed(places[of_row], rows)

    is_empty = True
    for piece in interleaved([pieces(stage.parts) for stage in store.stages]):
        is_empty = False
        yield piece
    if is_empty and finished:  # a table without rows still has its columns
        yield Placed(np.empty(0, int), store.read(table, finished[0], columns)[:0])
