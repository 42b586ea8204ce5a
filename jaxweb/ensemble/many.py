"""Integrate a list of models."""

import threading
from collections import defaultdict
from collections.abc import Iterable

import jax

from jaxweb.checks import Numbers
from jaxweb.ensemble.engines import engine_for, solve_models
from jaxweb.ensemble.progress import reporting
from jaxweb.ensemble.workers import parse_workers, run_tasks
from jaxweb.model.model import Model
from jaxweb.model.padding import pad, size_of, stacking_key
from jaxweb.numerics.control import is_traced
from jaxweb.numerics.stacks import stack
from jaxweb.solve.run import Run, unpad
from jaxweb.solve.settings import MAX_STEPS, TOLERANCE, Settings, parse_settings
from jaxweb.solve.simulate import check_forcing, check_model

_Task = tuple[list[int], Settings]


def simulate_many(
    models: Iterable[Model],
    t_end: float | None = None,
    workers: int | None = None,
    *,
    times: Numbers | None = None,
    window: Numbers | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    shortcuts: bool = True,
    progress: bool | None = None,
) -> list[Run]:
    """Integrate models of any sizes, and return their runs in the same order. A run that fails spoils no other.

    Args:
        models: from presets, or built directly.
        t_end: when to stop; by default, at each model's `horizon`.
        workers: how many CPU cores to use; by default, all. Every GPU is used.
        times, window, tolerance, max_steps, shortcuts: as for `simulate`.
        progress: whether to show progress; by default, only in a terminal or notebook.
    """
    if isinstance(models, Model):
        raise TypeError("simulate_many takes a list of models. For a single one, use simulate.")
    models, workers = list(models), parse_workers(workers)
    groups = defaultdict(list)
    for index, model in enumerate(models):
        check_model(model)
        if is_traced(model):
            raise TypeError("simulate_many does not work under jit, vmap or grad. Use jax.vmap(simulate) there.")
        kind = model.drop_starving if model.extras is None else stacking_key(stack([pad(model)]))
        groups[size_of(model), model.horizon if t_end is None else 0, kind].append(index)

    sizes, tasks = {size for size, _, kind in groups if isinstance(kind, bool)}, list[_Task]()
    # Large webs go first, and a short list is cut finely, so that no core waits long for another at the end.
    for (_, horizon, _), members in sorted(groups.items(), key=lambda group: -group[0][0]):
        settings = parse_settings(horizon if t_end is None else t_end, times, window, tolerance, max_steps, shortcuts)
        for index in members:
            check_forcing(models[index], settings.t_end)
        length = engine_for(stack([pad(models[members[0]])]), settings).length
        if workers > 1:
            length = min(length, -(-len(models) // (8 * workers)))
        tasks += [(members[first : first + length], settings) for first in range(0, len(members), length)]

    def compute(task: _Task, cancelled: threading.Event) -> Run:
        return solve_models(stack([pad(models[index]) for index in task[0]]), task[1], sizes, cancelled)

    runs: dict[int, Run] = {}
    with reporting(len(models), 0, progress) as count:

        def deliver(task: _Task, block: Run) -> None:
            leaves, structure = jax.tree.flatten(block)
            for index, row in zip(task[0], zip(*leaves, strict=True), strict=True):
                runs[index] = unpad(
                    jax.tree.unflatten(structure, [leaf.copy() for leaf in row]), models[index].richness
                )
            count(len(task[0]))

        run_tasks(compute, tasks, workers, deliver)
    return [runs[index] for index in range(len(models))]
