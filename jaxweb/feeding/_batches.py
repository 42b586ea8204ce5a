"""Many foraging trials, as the tasks of one kernel."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory
from jaxweb.engines.devices import lending_the_core
from jaxweb.engines.engine import FEWEST_FOR_A_GPU, current_engine
from jaxweb.feeding._setting import MOST_PREY, Setting
from jaxweb.feeding._walk import hunt
from jaxweb.numerics.stacks import take

# Flocks, and the prey in each. There are few such shapes, as each is compiled.
_ROOMS = ((2, 1), (16, 32), (1024, 64), (16384, 64), (MOST_PREY // 64, 64))
_MOVES_A_CALL = 2**28  # compiled code cannot be interrupted
_LEAST_MOVES_A_STEP = 32


@Kernel
def _eaten(room: tuple[int, int], setting: Setting) -> tuple[Array]:
    return (hunt(setting, (jnp.zeros(room, jnp.float32),) * 2).predator.eaten,)


def calls(settings: Setting, workers: int = 1) -> Iterator[np.ndarray]:
    """Groups of trials that one compiled call can take, the largest first."""
    for prey in np.unique(settings.prey)[::-1].tolist():
        rows, moves = np.flatnonzero(settings.prey == prey), max(prey, _LEAST_MOVES_A_STEP) * int(settings.steps.max())
        length = max(1, min(_MOVES_A_CALL // moves, -(-len(rows) // workers)))
        yield from (rows[first : first + length] for first in range(0, len(rows), length))


def eaten_in(settings: Setting, rows: np.ndarray, cancelled: threading.Event) -> np.ndarray:
    """For one group from `calls`."""
    if cancelled.is_set():
        raise CancelledError
    room = next(room for room in _ROOMS if settings.prey[rows[0]] <= room[0] * room[1])
    trials, gpu = take(settings, rows), current_engine().gpu
    if gpu is not None and len(rows) >= FEWEST_FOR_A_GPU:
        # If the card is full, the host takes them.
        with contextlib.suppress(MemoryError), lending_the_core(), gpu.memory() as memory:
            return _eaten.map(room, trials, memory, usual_length=room[1])[0]
    return _eaten.map(room, trials, Memory(HOST), usual_length=room[1])[0]
