"""Take a block of runs from start to end."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxweb.ensemble.lanes import block_kernel, finish_block, start_block
from jaxweb.model.model import Model
from jaxweb.numerics.matrices import is_small
from jaxweb.solve.loop import steps_between_pauses
from jaxweb.solve.run import Run
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code


class Shape(NamedTuple):
    runs: int  # in a block; always the same for a size of model, so that one compilation serves every block
    lanes: int  # runs stepped together


def block_shape(size: int, settings: Settings) -> Shape:
    """The block for models of this padded size.

    A CPU core is one lane: its vector registers are filled by the species of one run, which never waits for another.
    """
    numbers_a_run = size * (3 * size + (0 if settings.times is None else len(settings.times)))
    if jax.default_backend() == "cpu":
        return Shape(int(np.clip(2**17 // numbers_a_run, 1, 32)), 1)
    runs = int(np.clip(2**26 // numbers_a_run, 1, 8192))
    return Shape(runs, max(1, runs // 4))


def stack(trees: Sequence[Any], length: int) -> Any:
    """Stack like trees along a new first axis, repeating the last up to `length`."""
    return jax.tree.map(lambda *leaves: np.stack(leaves + leaves[-1:] * (length - len(leaves))), *trees)


def solve_block(models: Model, count: int, settings: Settings, lanes: int, cancelled: threading.Event) -> Run:
    """The first `count` runs of a block of padded models, as one `Run` of NumPy arrays."""
    size, steps = models.richness, np.asarray(steps_between_pauses(models.richness))
    progress = start_block(models, settings, count)
    while True:
        progress = block_kernel(lanes)(models, settings, progress, steps, whole=lanes == 1 and is_small(size))
        if not (np.asarray(progress.state.status) == Code.RUNNING).any():
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], finish_block(progress))
        if cancelled.is_set():
            raise CancelledError
