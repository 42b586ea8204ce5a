"""The engine of a GPU: many runs step together in lanes, which are refilled as runs end."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxweb.numerics.kernel import Kernel
from jaxweb.solve.block import Block, Engine
from jaxweb.solve.loop import Progress, advance, start
from jaxweb.solve.run import Run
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
    return progress, block.finish(progress)


@functools.cache
def many_lanes(lanes: int, length: int) -> Engine:
    return Engine(functools.partial(Kernel(functools.partial(in_lanes, lanes)), whole=False), length, on_device=True)
