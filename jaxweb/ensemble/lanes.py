"""The engine for a device: on a GPU, many runs step together in lanes, which are refilled as runs end."""

import functools
import threading
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxweb.model.model import Model
from jaxweb.numerics.kernel import Kernel
from jaxweb.solve.block import Block, Engine, numbers_a_run, single_lane
from jaxweb.solve.loop import Progress, advance, start
from jaxweb.solve.run import Run, finish
from jaxweb.solve.settings import Settings
from jaxweb.solve.stack import solve_stack
from jaxweb.solve.state import Problem

_STEPS_BETWEEN_REFILLS = 16


def in_lanes(lanes: int, block: Block, progress: Progress, fresh: Array, pause: Array) -> tuple[Progress, Run]:
    """An `Engine`'s kernel that takes `lanes` runs at a time."""
    index = jnp.arange(len(progress.state.time))
    progress = lax.cond(
        fresh, lambda: jax.vmap(lambda run: start(block.model(run), block.settings))(index), lambda: progress
    )

    def waiting(progress: Progress) -> Array:
        return progress.state.running & (index < block.filled) & (progress.state.steps < pause)

    def advance_one(run: Array, progress: Progress) -> Progress:
        return advance(Problem.of(block.model(run), block.settings), progress, jnp.array(_STEPS_BETWEEN_REFILLS))

    # Step counts differ a thousandfold, so lanes are refilled often with the first runs that still wait.
    def refill_and_advance(progress: Progress) -> Progress:
        held = jnp.argsort(~waiting(progress), stable=True)[:lanes]
        advanced = jax.vmap(advance_one)(held, jax.tree.map(lambda leaf: leaf[held], progress))
        return jax.tree.map(lambda leaf, new: leaf.at[held].set(new, unique_indices=True), progress, advanced)

    progress = lax.while_loop(lambda progress: jnp.any(waiting(progress)), refill_and_advance, progress)
    return progress, jax.vmap(finish)(progress)


@functools.cache
def many_lanes(lanes: int, length: int) -> Engine:
    return Engine(functools.partial(Kernel(functools.partial(in_lanes, lanes)), whole=False), length)


def engine_for(size: int, settings: Settings) -> Engine:
    """For models of this padded size."""
    if jax.default_backend() == "cpu":
        return single_lane(size, settings)
    length = int(np.clip(2**26 // numbers_a_run(size, settings), 1, 8192))
    return many_lanes(max(1, length // 4), length)


def stack_length(size: int, settings: Settings) -> int:
    """How many models of this padded size a worker should hold at once: whole blocks."""
    block = engine_for(size, settings).length
    return block * max(1, min(2**20 // numbers_a_run(size, settings), 4096) // block)


def solve_models(models: Model, settings: Settings, sizes: Iterable[int], cancelled: threading.Event) -> Run:
    """`sizes` are the padded sizes that the ensemble compiles anyway, to which a long run may shrink."""
    sizes = sizes if jax.default_backend() == "cpu" else ()
    return solve_stack(models, settings, engine_for(models.richness, settings), sorted(sizes), cancelled)
