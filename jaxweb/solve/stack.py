"""Take a stack of models from start to end, a block at a time."""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

import jax
import numpy as np

from jaxweb.model.model import Model, extras_of
from jaxweb.model.padding import bare
from jaxweb.numerics.control import current_device
from jaxweb.numerics.modules import changed
from jaxweb.numerics.stacks import filled, join, stack, take
from jaxweb.solve.block import Block, Engine, padded_length, single_lane
from jaxweb.solve.loop import Progress, starting_from
from jaxweb.solve.run import Run, standing_run
from jaxweb.solve.settings import Settings
from jaxweb.solve.state import blank_state
from jaxweb.solve.status import Code

_FIRST_SHRINK = 512  # steps; then at each doubling, so that a run shrinks at the same steps in any company


def solve_stack(
    models: Model,
    settings: Settings,
    engine: Engine,
    sizes: Sequence[int] = (),
    cancelled: threading.Event | None = None,
) -> Run:
    """The runs of a stack of padded models, as one `Run` of NumPy arrays.

    A long run moves to the smallest of `sizes` that holds its survivors.
    """
    count, times = len(models.attack), settings.times
    if not count:
        return take(stack([standing_run(take(filled(models, 1), 0), times, settings.window is not None)]), slice(0))
    if (forcing := extras_of(models).forcing) is not None:
        forcing.check_lasts(float(settings.t_end))
    if times is not None:
        padded: Any = np.append(times, np.full(padded_length(len(times)) - len(times), np.inf))
        settings = settings._replace(times=padded)
    # The dead still count in a window's statistics, so they cannot be left behind. Nor can they by a term.
    sizes = sizes if settings.shortcuts and settings.window is None and models.extras is None else ()
    dropping, models, solved = np.asarray(models.drop_starving), bare(models), []
    for first in range(0, count, engine.length):
        held = min(engine.length, count - first)
        given: Any = (filled(take(models, slice(first, first + held)), engine.length), dropping, np.asarray(held))
        _, runs = _solve(Block(given[0], given[1], given[2], settings), None, engine, sizes, cancelled)
        solved.append(jax.tree.map(lambda leaf: np.asarray(leaf)[:held], runs))  # noqa: B023
    whole = join(solved)
    saved = {"trajectory": whole.trajectory, "pool_trajectory": whole.pool_trajectory}
    return whole if times is None else changed(whole, **take(saved, np.s_[:, : len(times)]))


def _solve(
    block: Block, progress: Progress | None, engine: Engine, sizes: Sequence[int], cancelled: threading.Event | None
) -> tuple[Progress, Run]:
    """From the start, or from `progress`."""
    size, fresh, pause = (
        block.models.richness,
        progress is None,
        0 if progress is None else int(progress.state.steps[0]),
    )
    if progress is None:
        leaves, structure = jax.tree.flatten(block)
        progress = _blank(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), current_device())
    # Compiled code cannot be interrupted, so it returns to Python after a second's steps or less.
    budget, running = 4_000_000_000 // (size + 16) ** 3, np.arange(int(block.filled))
    block = jax.device_put(block) if engine.on_device else block
    while True:
        checkpoint = max(_FIRST_SHRINK, 1 << pause.bit_length())
        pause += min(checkpoint - pause, max(1, budget // min(max(len(running), 1), 32)))
        progress, runs = engine.kernel(block, progress, np.bool_(fresh), np.asarray(pause))
        fresh, running = False, np.flatnonzero(np.asarray(progress.state.status)[: block.filled] == Code.RUNNING)
        if not len(running):
            return progress, runs
        if cancelled is not None and cancelled.is_set():
            raise CancelledError
        for row in running.tolist() if pause == checkpoint else ():
            alive = np.asarray(progress.state.alive)[row]
            if (smaller := next((one for one in sizes if one >= alive.sum()), size)) < size:
                progress = _solve_smaller(
                    block, progress, row, np.argsort(~alive, stable=True)[:smaller], sizes, cancelled
                )


def _solve_smaller(
    block: Block,
    progress: Progress,
    row: int,
    kept: np.ndarray,
    sizes: Sequence[int],
    cancelled: threading.Event | None,
) -> Progress:
    """Take one run to its end with only the `kept` species, and put it back."""
    size = block.models.richness

    def place(leaf: np.ndarray) -> tuple[Any, ...]:
        return (..., kept) if leaf.ndim > 1 and leaf.shape[-1] == size else (...,)

    def put_back(whole: np.ndarray, part: jax.Array) -> np.ndarray:
        whole = np.array(whole)
        whole[row : row + 1][place(whole)] = np.asarray(part)[:1]
        return whole

    model = jax.tree.map(lambda leaf: leaf[np.ix_(np.array([row]), *[kept] * (leaf.ndim - 1))], block.models)
    engine = single_lane(model, block.settings)
    own = jax.tree.map(lambda leaf: np.asarray(leaf)[row : row + 1][place(leaf)], progress)
    one: Any = np.asarray(1)
    smaller = block._replace(models=filled(model, engine.length), filled=one)
    return jax.tree.map(put_back, progress, _solve(smaller, filled(own, engine.length), engine, sizes, cancelled)[0])


@functools.lru_cache(maxsize=32)
def _blank(structure: Any, shapes: tuple[tuple[Any, Any], ...], device: Any) -> Progress:
    """Somewhere to put the runs of a block, on the device of this thread."""
    block = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    one = jax.eval_shape(lambda: starting_from(blank_state(block.models, block.settings), block.settings))
    return jax.device_put(jax.tree.map(lambda leaf: np.zeros((len(block.models.hill), *leaf.shape), leaf.dtype), one))
