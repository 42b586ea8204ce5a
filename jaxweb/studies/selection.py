"""Which runs of a stored study lie in chosen cells. It follows from their numbers, so no table is read to find out."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxweb.checks import brief, unknown
from jaxweb.studies.grid import is_number, plain


def dimensions(study: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """The values along each dimension of a study, in the order in which its runs are numbered."""
    webs = {"web": range(study["webs"]["count"])} if "webs" in study else {}
    return {**webs, "replicate": range(study["replicates"]), **study["grid"]}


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

    def positions(self, runs: np.ndarray) -> dict[str, np.ndarray]:
        along = np.unravel_index(runs, [len(values) for values in self.values.values()])
        return dict(zip(self.values, along, strict=True))

    def holds(self, runs: range) -> np.ndarray:
        inside, positions = np.ones(len(runs), bool), self.positions(np.arange(runs.start, runs.stop))
        for name, chosen in self.chosen.items():
            inside &= chosen[positions[name]]
        return inside
