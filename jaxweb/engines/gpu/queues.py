"""Which runs of a pool to serve next, and at which width."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxweb.engines.gpu.kernels import Need

_MOST_TURNS_WAITED = 8  # by a queue that does not fill the lanes
_WORTH_THE_FULL_WIDTH = 0.8  # of the lanes


def narrow_width(lanes: int) -> int:
    """Each width costs a compilation, so there are only two."""
    return max(lanes // 4, 1)


class Launch(NamedTuple):
    need: int
    slots: np.ndarray
    width: int  # in lanes; those beyond the slots idle


class Queues:
    """One for each need. A queue is served when it fills the lanes, has waited long, or is the best there is."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._turns_waited: Counter[int] = Counter()

    def next_launches(self, needs: np.ndarray, requests: np.ndarray) -> Iterator[Launch]:
        """From each slot's need, and the number of its request. The oldest go first, so that their parts finish."""
        oldest_first = np.argsort(requests, stable=True)
        present = [need for need in np.flatnonzero(np.bincount(needs)).tolist() if need != Need.NOTHING]
        queues = {need: oldest_first[needs[oldest_first] == need] for need in present}
        widths = {need: self._usual_width(need, slots=len(needs)) for need in present}
        chosen = [need for need in present if len(queues[need]) >= widths[need]]
        if present and not chosen:
            chosen = [max(present, key=lambda need: len(queues[need]))]

        for need, queue in queues.items():
            self._turns_waited[need] += 1
            if need not in chosen and self._turns_waited[need] < _MOST_TURNS_WAITED:
                continue
            self._turns_waited[need] = 0
            width = widths[need]
            if need >= Need.STEP and len(queue) < _WORTH_THE_FULL_WIDTH * width:
                width = narrow_width(self._lanes)
            for batch in range(max(len(queue) // width, 1)):
                yield Launch(need, queue[batch * width : (batch + 1) * width], width)

    def _usual_width(self, need: int, slots: int) -> int:
        if need in (Need.REVIEW, Need.HARD_STEP):
            return narrow_width(self._lanes)
        return min(self._lanes, slots)
