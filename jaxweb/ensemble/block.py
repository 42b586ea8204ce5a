"""Take a stack of models from start to end, a block at a time."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxweb.ensemble.lanes import block_kernel, finish_block, start_block
from jaxweb.model.model import Model
from jaxweb.numerics.matrices import is_small
from jaxweb.solve.loop import steps_between_pauses
from jaxweb.solve.run import Run, standing_run
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code

Tree = TypeVar("Tree")


class Shape(NamedTuple):
    runs: int  # in a block; always the same for a size of model, so that one compilation serves every block
    lanes: int  # runs stepped together


def _numbers_a_run(size: int, settings: Settings) -> int:
    return size * (3 * size + (0 if settings.times is None else len(settings.times)))


def block_shape(size: int, settings: Settings) -> Shape:
    """The block for models of this padded size.

    A CPU core is one lane: its vector registers are filled by the species of one run, which never waits for another.
    """
    if jax.default_backend() == "cpu":
        return Shape(int(np.clip(2**17 // _numbers_a_run(size, settings), 1, 32)), 1)
    runs = int(np.clip(2**26 // _numbers_a_run(size, settings), 1, 8192))
    return Shape(runs, max(1, runs // 4))


def stack_length(size: int, settings: Settings) -> int:
    """How many models of this padded size a worker should hold at once."""
    return max(block_shape(size, settings).runs, min(2**20 // _numbers_a_run(size, settings), 4096))


def stack(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def join(stacks: Sequence[Tree]) -> Tree:
    return stacks[0] if len(stacks) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *stacks)


def take(stacked: Tree, rows: Any) -> Tree:
    return jax.tree.map(lambda leaf: leaf[rows], stacked)


def solve_stack(models: Model, settings: Settings, cancelled: threading.Event, shape: Shape | None = None) -> Run:
    """The runs of a stack of padded models, as one `Run` of NumPy arrays."""
    size, count = models.richness, len(models.attack)
    length, lanes = shape or block_shape(size, settings)
    if not count:
        nothing = standing_run(np.zeros(size), settings.times, settings.window is not None)
        return take(stack([nothing]), slice(0))
    steps, blocks = np.asarray(steps_between_pauses(size)), []
    for first in range(0, count, length):
        held = min(length, count - first)
        rows = slice(first, first + length) if held == length else first + np.minimum(np.arange(length), held - 1)
        block = take(models, rows)
        progress = start_block(block, settings, held)
        while (np.asarray(progress.state.status) == Code.RUNNING).any():
            if cancelled.is_set():
                raise CancelledError
            progress = block_kernel(lanes)(block, settings, progress, steps, whole=lanes == 1 and is_small(size))
        blocks.append(take(jax.device_get(finish_block(progress)), slice(held)))
    return join(blocks)
