"""The compiled work on a block of runs: models of one padded size, stacked along a first axis."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxweb.model.model import Model
from jaxweb.numerics.kernel import Kernel
from jaxweb.solve.loop import Progress, advance, start
from jaxweb.solve.run import finish
from jaxweb.solve.settings import Settings
from jaxweb.solve.status import Code
from jaxweb.solve.step import Problem

_STEPS_BETWEEN_REFILLS = 16


@jax.jit
def start_block(models: Model, settings: Settings, count: Array) -> Progress:
    """Start the first `count` runs. The rest only fill the block, and count as ended."""
    state, saved = jax.vmap(start, in_axes=(0, None))(models, settings)
    return Progress(
        state._replace(status=jnp.where(jnp.arange(len(state.time)) < count, state.status, Code.OK.value)), saved
    )


finish_block = jax.jit(jax.vmap(finish))


def advance_block(models: Model, settings: Settings, progress: Progress, steps: Array, lanes: int) -> Progress:
    """Advance each run of a block by about `steps`, or to its end, `lanes` runs at a time."""

    def advance_one(run: tuple[Model, Progress], steps: Array) -> Progress:
        return advance(Problem.of(run[0], settings), run[1], steps)

    if lanes == 1:
        return lax.map(lambda run: advance_one(run, steps), (models, progress))

    stop = progress.state.steps + steps

    def waiting(progress: Progress) -> Array:
        return progress.state.running & (progress.state.steps < stop)

    # Step counts differ a thousandfold, so lanes are refilled often with the first runs that still wait.
    def refill_and_advance(progress: Progress) -> Progress:
        held = jnp.argsort(~waiting(progress), stable=True)[:lanes]
        runs = jax.tree.map(lambda leaf: leaf[held], (models, progress))
        advanced = jax.vmap(lambda run: advance_one(run, jnp.array(_STEPS_BETWEEN_REFILLS)))(runs)
        return jax.tree.map(lambda leaf, new: leaf.at[held].set(new, unique_indices=True), progress, advanced)

    return lax.while_loop(lambda progress: jnp.any(waiting(progress)), refill_and_advance, progress)


@functools.cache
def block_kernel(lanes: int) -> Kernel:
    def kernel(models: Model, settings: Settings, progress: Progress, steps: Array) -> Progress:
        return advance_block(models, settings, progress, steps, lanes)

    return Kernel(kernel)
