"""Runs of one kind on the device: how they come in, are served, and go out."""

import time
import traceback
from collections.abc import Iterator

import jax
import numpy as np

from jaxweb.engines.devices import any_thread_holds_a_core
from jaxweb.engines.gpu import kernels
from jaxweb.engines.gpu.kernels import Need, Report
from jaxweb.engines.gpu.queues import Queues, narrow_width
from jaxweb.engines.gpu.request import Request
from jaxweb.engines.rows import for_kernels
from jaxweb.numerics.stacks import take
from jaxweb.solve.calculation import Carried, Work
from jaxweb.solve.state import Progress

SLOTS_A_LANE = 4  # so that several queues can each fill the lanes
SECONDS_TO_GATHER = 0.03  # without a new request, before the pool takes it that no more are coming
_SECONDS_FOR_SLOW_THREADS = 2.0  # likewise, while other threads are still at work
_LANES_A_HOST_RUN = 16  # with fewer runs than this share of the lanes, the host's cores are quicker
_LONG_RUN = 512  # steps
_LAST_SHARE = 1 / 64  # of a request: its thread finishes these, if they are all long


class Pool:
    """The arrays have a slot for each run. The host knows only what each slot needs, and whose run it holds."""

    def __init__(self, work: Work, lanes: int, has_host: bool) -> None:
        self._work, self._lanes, self._has_host = work, lanes, has_host
        self._too_few = lanes // _LANES_A_HOST_RUN if has_host else 0
        self._requests: dict[int, Request] = {}  # in their order of arrival
        self._arrivals = 0
        self._last_arrival = 0.0
        self._rows: Carried = None
        self._progress: Carried = None
        self._built: Carried = None  # the piece that is being admitted
        self._built_admitted = 0
        # By slot: what its run needs, its steps so far, the number of its request, and its row in that.
        self._need, self._steps, self._owner, self._place = np.zeros((4, 0), int)
        self._queues = Queues(lanes)

    @property
    def requests(self) -> list[Request]:
        return list(self._requests.values())

    def add(self, request: Request) -> None:
        self._requests[self._arrivals] = request
        self._arrivals += 1
        self._last_arrival = time.monotonic()

    def take_turn(self) -> bool:
        """Serve the queues that are worth it, and wait for the device once. False if it is better to wait."""
        self._drop_withdrawn()
        if not any(request.admitted for request in self._requests.values()):
            if self._should_gather_more():
                return False
            if self._waiting() <= self._too_few:
                self._decline_all()
                return True
        self._admit()
        launches = list(self._queues.next_launches(self._need, self._owner))
        outcomes = jax.device_get([self._launch(*launch) for launch in launches])
        for (need, slots, _), outcome in zip(launches, outcomes, strict=True):
            if need == Need.FINISH:
                self._return_results(slots, outcome)
            else:
                self._need[slots], self._steps[slots] = take(outcome, slice(len(slots)))
        self._hand_to_host(self._last_runs())
        return True

    def fail(self, error: BaseException) -> None:
        """Each waiting thread gets the error. The device's memory is freed first, as they may try again."""
        self._rows = self._progress = self._built = None
        traceback.clear_frames(error.__traceback__)
        for request in self._requests.values():
            request.error = error
            request.done.set()
        self._requests.clear()

    # Coming in

    def _waiting(self) -> int:
        return sum(request.length - request.admitted for request in self._requests.values())

    def _expects_more(self) -> bool:
        return time.monotonic() - self._last_arrival < SECONDS_TO_GATHER

    def _should_gather_more(self) -> bool:
        """Before the first run starts. A large job must not pass for a small one because its models come slowly."""
        if self._expects_more():
            return self._waiting() < SLOTS_A_LANE * self._lanes
        is_patient = time.monotonic() - self._last_arrival < _SECONDS_FOR_SLOW_THREADS
        return is_patient and any_thread_holds_a_core() and self._waiting() < narrow_width(self._lanes)

    def _decline_all(self) -> None:
        for request in self._requests.values():
            request.declined = True
            request.done.set()
        self._requests.clear()

    def _drop_withdrawn(self) -> None:
        for owner in [owner for owner, request in self._requests.items() if request.withdrawn]:
            request = self._requests.pop(owner)
            self._need[self._owner == owner] = Need.NOTHING
            if request.admitted and request.pieces:
                self._built, self._built_admitted = None, 0

    def _admit(self) -> None:
        """Build the waiting models into free slots, a whole piece at a time where the pool can hold that."""
        self._grow_for(int(np.count_nonzero(self._need)) + self._waiting())
        for owner, request in self._requests.items():
            while request.pieces:
                free = np.flatnonzero(self._need == Need.NOTHING)
                wanted = request.pieces[0].length - self._built_admitted
                if len(free) < min(wanted, narrow_width(self._lanes)):
                    return
                self._admit_into(free[:wanted], owner, request)

    def _admit_into(self, slots: np.ndarray, owner: int, request: Request) -> None:
        if self._built is None:
            self._built = for_kernels(request.pieces[0].build())
        if self._rows is None:
            self._allocate_like(self._built)
        # The lanes that are not admitted now get slots past the end.
        targets = len(self._need) + np.arange(len(self._work.calculation.bare(self._built).hill), dtype=np.int32)
        targets[self._built_admitted : self._built_admitted + len(slots)] = slots
        self._rows = kernels.scatter(self._rows, targets, self._built)
        self._need[slots], self._steps[slots], self._owner[slots] = Need.START, 0, owner
        self._place[slots] = request.admitted + np.arange(len(slots))
        request.admitted += len(slots)
        self._built_admitted += len(slots)
        if self._built_admitted == request.pieces[0].length:
            request.pieces.popleft()
            self._built, self._built_admitted = None, 0

    def _allocate_like(self, rows: Carried) -> None:
        outline = (rows, jax.eval_shape(jax.vmap(self._work.blank), rows))
        empty = jax.tree.map(lambda leaf: np.zeros((0, *leaf.shape[1:]), leaf.dtype), outline)
        self._rows, self._progress = kernels.lengthened(empty, len(self._need))

    def _grow_for(self, runs: int) -> None:
        choices = (narrow_width(self._lanes), self._lanes, SLOTS_A_LANE * self._lanes)
        slots = next((slots for slots in choices if slots >= runs), choices[-1])
        if slots <= len(self._need):
            return
        notes = np.array([self._need, self._steps, self._owner, self._place])
        self._need, self._steps, self._owner, self._place = np.pad(notes, ((0, 0), (0, slots - len(self._need))))
        if self._rows is not None:
            self._rows, self._progress = kernels.lengthened((self._rows, self._progress), slots)

    # Being served

    def _padded(self, slots: np.ndarray, width: int) -> np.ndarray:
        """Idle lanes get slots past the end."""
        return np.concatenate([slots, len(self._need) + np.arange(width - len(slots))]).astype(np.int32)

    def _launch(self, need: int, slots: np.ndarray, width: int) -> Report | Carried:
        """It does not wait for the device."""
        work, slots = self._work, self._padded(slots, width)
        if need == Need.FINISH:
            return kernels.finish(work, self._rows, _without_history(self._progress), slots)
        if need == Need.START:
            lanes, report = kernels.start(work, kernels.gather(self._rows, slots))
            self._progress = kernels.scatter(self._progress, slots, lanes)
            return report
        needed = self._progress if need == Need.REVIEW else _without_history(self._progress)
        lanes, report = kernels.serve(need, work, *kernels.gather((self._rows, needed), slots))
        served = kernels.scatter(needed, slots, lanes)
        self._progress = served if need == Need.REVIEW else _with_history(served, self._progress)
        return report

    # Going out

    def _return_results(self, slots: np.ndarray, results: Carried) -> None:
        for request, lanes in self._release(slots):
            request.results.append((self._place[slots[lanes]], take(results, lanes)))
            request.count_returned(len(lanes))

    def _last_runs(self) -> np.ndarray:
        """The slots whose runs the host would finish sooner."""
        held = self._need != Need.NOTHING
        if not self._has_host:
            return np.flatnonzero([])
        if held.sum() <= self._too_few and not self._waiting() and not self._expects_more():
            return np.flatnonzero(held & (self._need != Need.START))
        leaving = np.zeros_like(held)
        for owner, request in self._requests.items():
            if not request.pieces and request.length - request.returned <= max(1, _LAST_SHARE * request.length):
                own = held & (self._owner == owner)
                if (self._steps[own] >= _LONG_RUN).all():
                    leaving |= own
        return np.flatnonzero(leaving)

    def _hand_to_host(self, leaving: np.ndarray) -> None:
        width = narrow_width(narrow_width(self._lanes))
        for first in range(0, len(leaving), width):
            slots = leaving[first : first + width]
            runs = jax.device_get(kernels.gather((self._rows, self._progress), self._padded(slots, width)))
            for request, lanes in self._release(slots):
                request.unfinished.append((self._place[slots[lanes]], *take(runs, lanes)))
                request.count_returned(len(lanes))

    def _release(self, slots: np.ndarray) -> Iterator[tuple[Request, np.ndarray]]:
        """Free these slots. For each request that owned any, gives which of them."""
        self._need[slots] = Need.NOTHING
        owners = self._owner[slots]
        for owner in np.unique(owners).tolist():
            request = self._requests[owner]
            yield request, np.flatnonzero(owners == owner)
            if request.done.is_set():
                del self._requests[owner]


def _is_progress(node: object) -> bool:
    return isinstance(node, Progress)


def _without_history(progress: Carried) -> Carried:
    return jax.tree.map(lambda run: run._replace(history=()), progress, is_leaf=_is_progress)


def _with_history(progress: Carried, whole: Carried) -> Carried:
    return jax.tree.map(lambda run, other: run._replace(history=other.history), progress, whole, is_leaf=_is_progress)
