"""The engine of a CPU core. The species of one run fill its vector registers, so no run waits for another."""

import functools
from concurrent.futures import CancelledError
from threading import Event
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxweb.engines.devices import Device, is_out_of_memory, lack_of_memory, on_host
from jaxweb.engines.engine import Engine
from jaxweb.engines.rows import Kind, Rows, first_rows, for_kernels
from jaxweb.model.model import Model
from jaxweb.numerics.axes import map_species
from jaxweb.numerics.control import current_device, row_of, with_row
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import is_small
from jaxweb.numerics.stacks import filled, join, take
from jaxweb.solve.calculation import Carried, Work
from jaxweb.solve.loop import advance
from jaxweb.solve.problem import Problem
from jaxweb.solve.settings import Settings
from jaxweb.solve.state import Progress
from jaxweb.solve.status import Code

_LONGEST_BLOCK = 128  # a call of the kernel costs about as much as three short runs
# A run shrinks by its own state alone, and at fixed steps, so that its result is the same in any company.
_FIRST_SHRINK = 4096  # steps; then at each doubling
_SMALLEST_SHRUNK = 16  # the sizes are this one and its doubles: each costs a compilation, so they are few
_STEPS_WORTH_SHRINKING = 20_000  # still to go, at the pace so far
_MOST_UNFUSED_STEPS = 4000  # in a call, for a method whose operations XLA runs one by one


class CpuEngine(Engine):
    def solve(self, work: Work, rows: Rows, cancelled: Event) -> Carried:
        return _in_blocks(work, rows.kind, for_kernels(rows.on_host), None, cancelled)

    def resume(self, work: Work, kind: Kind, rows: Carried, progress: Carried, cancelled: Event) -> Carried:
        """Finish the runs that another engine began."""
        return _in_blocks(work, kind, rows, progress, cancelled)

    def threads(self, cores: int, devices: int) -> int:
        return cores

    def batch_length(self, kind: Kind, settings: Settings) -> int:
        block = block_length(kind, settings)
        return block * max(1, min(2**20 // kind.numbers_a_run(settings), 4096) // block)

    def share_length(self, kind: Kind, settings: Settings, runs: int, cores: int) -> int:
        if cores == 1:
            return block_length(kind, settings)
        # A short list is cut finely, so that no core waits long for another at the end.
        return min(block_length(kind, settings), -(-runs // (8 * cores)))

    def recipe_length(self, size: int, extra_numbers: int) -> int:
        return int(np.clip(2**17 // (size**2 + extra_numbers // 16), 1, 256))

    @property
    def full_load(self) -> int:
        return 1


def block_length(kind: Kind, settings: Settings) -> int:
    """How many runs one call of the kernel takes."""
    return int(np.clip(2**19 // kind.numbers_a_run(settings), 1, _LONGEST_BLOCK))


class _Block(NamedTuple):
    """All is data here, so that one compilation serves every block of a size."""

    work: Work
    rows: Carried
    filled: np.ndarray  # the rows past this only fill the block


@Kernel
def _one_after_another(block: _Block, progress: Carried, fresh: Array, pause: Array) -> tuple[Carried, Carried]:
    """Start the runs if `fresh`, and take each to its end or to step `pause`. Gives their progress and results."""
    work = block.work

    def until_pause(problem: Problem, run: Progress) -> tuple[Progress, None]:
        return advance(problem, run, pause - run.state.steps), None

    def advance_one(index: Array, progress: Carried) -> Carried:
        row = row_of(block.rows, index)
        before = lax.cond(fresh, lambda: work.start(row), lambda: row_of(progress, index))
        return with_row(progress, index, work.apply(until_pause, row, before)[0])

    progress = lax.fori_loop(0, block.filled, advance_one, progress)
    return progress, jax.vmap(work.finish)(block.rows, progress)


def _in_blocks(work: Work, kind: Kind, rows: Carried, progress: Carried | None, cancelled: Event) -> Carried:
    count, length, results = len(work.calculation.bare(rows).hill), block_length(kind, work.settings), []
    with on_host():
        for first in range(0, count, length):
            if cancelled.is_set():
                raise CancelledError
            held = min(length, count - first)
            own_rows, own_progress = filled(take((rows, progress), slice(first, first + held)), length)
            try:
                _, found = _solve(_Block(work, own_rows, np.asarray(held)), own_progress, cancelled)
            except jax.errors.JaxRuntimeError as error:
                if is_out_of_memory(error):
                    raise lack_of_memory(current_device(), kind.size) from None
                raise
            results.append(first_rows(found, held))
    return join(results)


def _solve(block: _Block, progress: Carried | None, cancelled: Event) -> tuple[Carried, Carried]:
    """From `progress`, or without it from the start."""
    bare, method = block.work.calculation.bare, block.work.settings.method
    leaves, structure = jax.tree.flatten(block)
    blank, can_shrink = _outline(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), current_device())
    size, fresh, running = bare(block.rows).richness, progress is None, np.arange(int(block.filled))
    progress = blank if fresh else progress
    pause = 0 if fresh else int(bare(progress).state.steps[running].min())

    # Compiled code cannot be interrupted, so it returns to Python after about a second's steps.
    budget = 4_000_000_000 // (size + 16) ** 3
    if not method.fits_one_kernel:
        budget = min(budget, _MOST_UNFUSED_STEPS)
    whole = is_small(size) and method.fits_one_kernel
    while True:
        checkpoint = max(_FIRST_SHRINK, 1 << pause.bit_length())
        pause += min(checkpoint - pause, max(1, budget // len(running)))
        progress, results = _one_after_another(block, progress, np.bool_(fresh), np.asarray(pause), whole=whole)
        fresh, running = False, np.flatnonzero(np.asarray(bare(progress).state.status)[: block.filled] == Code.RUNNING)
        if not len(running):
            return progress, results
        if cancelled.is_set():
            raise CancelledError
        if can_shrink and pause == checkpoint:
            for row in running.tolist():
                progress = _shrunk_if_it_fits(block, progress, row, cancelled)


def _shrunk_if_it_fits(block: _Block, progress: Progress, row: int, cancelled: Event) -> Progress:
    """If a smaller size holds the survivors of this long run, take it to its end in that size, and put it back."""
    place = slice(row, row + 1)
    state = jax.tree.map(lambda leaf: np.asarray(leaf)[row], progress.state)
    alive, time = state.alive, state.time
    size = max(_SMALLEST_SHRUNK, 1 << (int(alive.sum()) - 1).bit_length())
    is_long = state.steps * (block.work.settings.t_end - time) > _STEPS_WORTH_SHRINKING * time
    # A quick pass may have to start again, with the species that have died.
    if size >= len(alive) or not is_long or not state.care.is_careful:
        return progress
    kept = np.argsort(~alive, stable=True)[:size]

    def take_out(by_species: bool, leaf: Array) -> np.ndarray:
        own = np.asarray(leaf)[place]
        return own[..., kept] if by_species else own

    def put_back(by_species: bool, leaf: Array, shrunk: Array) -> np.ndarray:
        whole = np.array(leaf)
        whole[place][(..., kept) if by_species else ...] = np.asarray(shrunk)[:1]
        return whole

    # In a model without terms, every axis runs over species.
    model: Model = jax.tree.map(lambda leaf: leaf[np.ix_(np.array([row]), *[kept] * (leaf.ndim - 1))], block.rows)
    length = block_length(Kind.of(model), block.work.settings)
    smaller = _Block(block.work, filled(model, length), filled=np.asarray(1))
    ended, _ = _solve(smaller, filled(map_species(take_out, progress), length), cancelled)
    return map_species(put_back, progress, ended)


@functools.lru_cache(maxsize=32)
def _outline(
    structure: jax.tree_util.PyTreeDef, shapes: tuple[tuple[tuple[int, ...], np.dtype], ...], device: Device
) -> tuple[Carried, bool]:
    """For blocks like this: somewhere on the device to put their runs, and whether those can shrink."""
    block, problems = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes]), []

    def blank(work: Work, row: Carried) -> Carried:
        problems.append(work.problem(row))
        return work.blank(row)

    outline = jax.eval_shape(jax.vmap(blank, in_axes=(None, 0)), block.work, block.rows)
    zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), outline)
    return jax.device_put(zeros), problems[0].can_shrink
