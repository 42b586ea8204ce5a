"""Choose the engine for this thread's device, and a smaller one when its memory runs out."""

import os
import threading
import warnings
from collections.abc import Iterable
from typing import Any

import jax

from jaxweb.checks import whole_number
from jaxweb.ensemble.devices import THREADS_A_GPU
from jaxweb.ensemble.lanes import many_lanes
from jaxweb.model.model import Model
from jaxweb.numerics.control import current_device
from jaxweb.solve.block import Engine, numbers_a_run, single_lane
from jaxweb.solve.run import Run
from jaxweb.solve.settings import Settings
from jaxweb.solve.stack import solve_stack

_RUNS_A_LANE = 4  # in a block, so that there is a queue to refill the lanes from
_LANES_A_MULTIPROCESSOR = 32
_BYTES_A_NUMBER = 8 * (_RUNS_A_LANE + 8)  # of a lane's model: the queue, and the copies that a step works on
_MOST_HOST_NUMBERS = 2**26  # in a block, which is put together in the host's memory
_found_to_fit: dict[tuple[Any, int], int] = {}


def lanes_for(device: Any, numbers: int) -> int | None:
    """For runs that hold this many numbers each. None on a CPU, where runs go one after another."""
    if (device, numbers) in _found_to_fit:
        return _found_to_fit[device, numbers]
    if given := os.environ.get("JAXWEB_LANES"):
        return whole_number("JAXWEB_LANES", int(given) if given.isdecimal() else given, 1, 2**20)
    if device.platform == "cpu":
        return None
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32) // THREADS_A_GPU
    most = min(
        _LANES_A_MULTIPROCESSOR * getattr(device, "core_count", 64),
        memory // (_BYTES_A_NUMBER * numbers),
        _MOST_HOST_NUMBERS // (_RUNS_A_LANE * numbers),
    )
    return 1 << (max(most, 1).bit_length() - 1)


def engine_for(models: Model, settings: Settings) -> Engine:
    """For padded models like those of this stack."""
    return _engine(lanes_for(current_device(), numbers_a_run(models, settings)), models, settings)


def _engine(lanes: int | None, models: Model, settings: Settings) -> Engine:
    return single_lane(models, settings) if lanes is None else many_lanes(lanes, _RUNS_A_LANE * lanes)


def stack_length(models: Model, settings: Settings) -> int:
    """How many models like those of this stack a worker should hold at once: whole blocks."""
    block = engine_for(models, settings).length
    return block * max(1, min(2**20 // numbers_a_run(models, settings), 4096) // block)


def solve_models(models: Model, settings: Settings, sizes: Iterable[int], cancelled: threading.Event) -> Run:
    """`sizes` are the padded sizes that the ensemble compiles anyway, to which a long run on a CPU may shrink."""
    size, device = models.richness, current_device()
    numbers = numbers_a_run(models, settings)
    while True:
        lanes = lanes_for(device, numbers)
        try:
            engine = _engine(lanes, models, settings)
            return solve_stack(models, settings, engine, () if lanes else sorted(sizes), cancelled)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
                raise
        if not lanes or lanes == 1:
            raise MemoryError(f"{device} lacks the memory for webs of {size} species. Free it, or save fewer times.")
        _found_to_fit[device, numbers] = lanes // 2
        warnings.warn(f"{device} ran out of memory with {lanes} lanes. Going on with {lanes // 2}.", stacklevel=1)
