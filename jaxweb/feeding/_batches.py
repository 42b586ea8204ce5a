"""Many foraging trials: one after another on a CPU core, and side by side on a GPU."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxweb.feeding._setting import MOST_PREY, Setting
from jaxweb.feeding._walk import Places, hunt
from jaxweb.numerics.control import current_device, row_of
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.stacks import filled, take

# Flocks, and the prey in each. There are few such shapes, as each is compiled.
_ROOMS = ((2, 1), (16, 32), (256, 256), (4096, 256), (MOST_PREY // 256, 256))
_TRIALS_A_CALL = 256
_MOVES_A_CALL = 2**28  # compiled code cannot be interrupted
_LEAST_MOVES_A_STEP = 32
_PREY_A_CALL_ON_A_GPU = 2**24


@Kernel
def _one_after_another(settings: Setting, count: Array, room: Array) -> Array:
    def one(index: Array, state: tuple[Places, Array]) -> tuple[Places, Array]:
        trial = hunt(row_of(settings, index), state[0])
        return trial.prey, lax.dynamic_update_index_in_dim(state[1], trial.predator.eaten, index, 0)

    return lax.fori_loop(0, count, one, ((room, room), jnp.zeros_like(settings.prey)))[1]


@jax.jit
def side_by_side(settings: Setting, room: Array) -> Array:
    return jax.vmap(lambda setting: hunt(setting, (room, room)).predator.eaten)(settings)


def _room_and_length(prey: int) -> tuple[tuple[int, int], int]:
    if current_device().platform == "cpu":
        return next(room for room in _ROOMS if prey <= room[0] * room[1]), _TRIALS_A_CALL
    width = 8 ** -(-max(prey - 1, 1).bit_length() // 3)
    return (1, width), min(4096, _PREY_A_CALL_ON_A_GPU // width)


def calls(settings: Setting, workers: int = 1) -> Iterator[np.ndarray]:
    """Groups of trials that one compiled call can take, the largest first."""
    for prey in np.unique(settings.prey)[::-1].tolist():
        rows, (_, length) = np.flatnonzero(settings.prey == prey), _room_and_length(prey)
        if current_device().platform == "cpu":
            moves = max(prey, _LEAST_MOVES_A_STEP) * int(settings.steps.max())
            length = max(1, min(length, _MOVES_A_CALL // moves, -(-len(rows) // workers)))
        yield from (rows[first : first + length] for first in range(0, len(rows), length))


def eaten_in(settings: Setting, rows: np.ndarray, cancelled: threading.Event) -> np.ndarray:
    """For one group from `calls`."""
    if cancelled.is_set():
        raise CancelledError
    shape, length = _room_and_length(int(settings.prey[rows[0]]))
    block, room = filled(take(settings, rows), length), np.zeros(shape, np.float32)
    if current_device().platform == "cpu":
        return np.asarray(_one_after_another(block, np.asarray(len(rows)), room, whole=True))[: len(rows)]
    return np.asarray(side_by_side(block, room))[: len(rows)]
