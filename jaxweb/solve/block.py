"""The compiled work on a block of runs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxweb.model.model import Model
from jaxweb.numerics.control import row_of
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import is_small
from jaxweb.numerics.modules import changed
from jaxweb.solve.loop import Progress, advance, start
from jaxweb.solve.run import Run, finish
from jaxweb.solve.settings import Settings
from jaxweb.solve.state import Problem


class Block(NamedTuple):
    """All is data here, so that one compilation serves every block of a size."""

    models: Model  # padded and stacked; those past `filled` only fill the block
    drop_starving: Array
    filled: Array
    settings: Settings

    def model(self, index: Any) -> Model:
        return changed(row_of(self.models, index), drop_starving=self.drop_starving)

    def finish(self, progress: Progress) -> Run:
        return jax.vmap(lambda one: finish(one, self.models))(progress)


class Engine(NamedTuple):
    """`kernel(block, progress, fresh, pause)` starts the runs if `fresh`, and takes each to its end or to step `pause`.

    It gives their progress, and the results of those that have ended.
    """

    kernel: Callable[[Block, Progress, Any, Any], tuple[Progress, Run]]
    length: int  # of a block
    on_device: bool = False  # whether a block is worth copying to the device once, and not with each call


@Kernel
def _one_after_another(block: Block, progress: Progress, fresh: Array, pause: Array) -> tuple[Progress, Run]:
    def advance_one(index: Array, progress: Progress) -> Progress:
        model = block.model(index)
        before = lax.cond(fresh, lambda: start(model, block.settings), lambda: row_of(progress, index))
        after = advance(Problem.of(model, block.settings), before, pause - before.state.steps)
        return jax.tree.map(lambda all_, one: lax.dynamic_update_index_in_dim(all_, one, index, 0), progress, after)

    progress = lax.fori_loop(0, block.filled, advance_one, progress)
    return progress, block.finish(progress)


def numbers_a_run(models: Model, settings: Settings) -> int:
    """For a stack of padded models."""
    size, extras = models.richness, sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(models.extras))
    return extras + size * (3 * size + (0 if settings.times is None else padded_length(len(settings.times))))


def padded_length(times: int) -> int:
    """Few lengths, so that other saved times seldom need another compilation."""
    return next((length for length in (64, 512, 4096) if times <= length), 2 ** (times - 1).bit_length())


def single_lane(models: Model, settings: Settings) -> Engine:
    """The engine of a CPU core: its vector registers are filled by the species of one run, which waits for no other."""
    whole = is_small(models.richness)
    length = int(np.clip(2**17 // numbers_a_run(models, settings), 1, 32))
    return Engine(lambda *arguments: _one_after_another(*arguments, whole=whole), length)
