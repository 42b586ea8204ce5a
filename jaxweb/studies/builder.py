"""Build the models of a design, in stacks of one padded size."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxweb.ensemble.engines import stack_length
from jaxweb.model.arguments import Preset
from jaxweb.model.model import Model
from jaxweb.model.padding import pad, padded_size, stacking_key
from jaxweb.numerics.stacks import join, stack, take
from jaxweb.solve.settings import Settings
from jaxweb.studies.design import Design
from jaxweb.studies.source import FromModels, FromPreset, Source
from jaxweb.webs.food_web import FoodWeb

_RUNS_WORTH_TRACING = 400  # of one kind: compiling a preset takes about as long as calling it this often

Changes = Mapping[str, np.ndarray]  # numeric arguments, by run, that replace those of the design


class Batch(NamedTuple):
    runs: np.ndarray
    richness: np.ndarray  # of each run's model, which may differ from its web's
    models: Model  # padded to one size, and stacked


def batch_of(run: int, model: Model) -> Batch:
    return Batch(np.array([run]), np.array([model.richness]), stack([pad(model)]))


def merged(pieces: Iterable[Batch], settings: Settings) -> Iterator[Batch]:
    """Join the pieces that the solver can take together, up to a length that bounds memory."""
    waiting: dict[Hashable, list[Batch]] = defaultdict(list)
    held: dict[Hashable, int] = defaultdict(int)
    for piece in pieces:
        key = stacking_key(piece.models)
        waiting[key].append(piece)
        held[key] += len(piece.runs)
        if held[key] >= stack_length(piece.models, settings):
            del held[key]
            yield join(waiting.pop(key))
    yield from map(join, waiting.values())


def _kind(web: FoodWeb) -> tuple[int, Any, bool]:
    """Webs of one kind can be stacked."""
    return web.richness, web.species, web.body_mass is None


class Builder:
    """Calls the preset once for many runs if that pays and JAX can trace it, and otherwise once for each run."""

    def __init__(self, source: Source, design: Design) -> None:
        self._source, self._design = source, design
        kinds = set(map(_kind, design.inspected.values()))
        self.sizes = {padded_size(richness) for richness, *_ in kinds}
        quantities = source.accepted.quantities if source.accepted else None
        self._batched_axes = {
            axis.name: axis.numbers
            for axis in design.grid.axes
            if axis.numbers is not None and (quantities is None or axis.name in quantities)
        }
        self._split_axes = [axis for axis in design.grid.axes if axis.name not in self._batched_axes]
        groups = len(kinds) * np.prod([len(axis.values) for axis in self._split_axes])
        self._batched, self._extra_numbers = None, 0
        if isinstance(source, FromPreset) and design.runs >= _RUNS_WORTH_TRACING * groups:
            # A user's function is traced anew for each sweep, as it may read globals that have changed.
            self._batched = (_batched_built_in if source.accepted else _batched)(source.preset, source.has_webs)

    def models(self, runs: np.ndarray, changes: Changes) -> Iterator[Model]:
        design = self._design
        for row, (run, arguments) in enumerate(zip(runs, design.arguments(runs), strict=True)):
            arguments |= {name: values[row] for name, values in changes.items()}
            yield self._source.model(design.web_of(run), design.web(run), arguments)

    def try_out(self, settings: Settings, example: Mapping[str, float]) -> list[Model]:
        """The models at the ends of every axis. If tracing a user's preset gives others, it is not traced again."""
        runs = np.arange(self._design.runs) if isinstance(self._source, FromModels) else self._design.corners()
        changes = {name: np.full(len(runs), value) for name, value in example.items()}
        models = dict(zip(runs, self.models(runs, changes), strict=True))
        self._extra_numbers = max(sum(map(np.size, jax.tree.leaves(model.extras))) for model in models.values())
        try:
            for batch in self.batches(runs, settings, changes) if self._batched and not self._source.accepted else ():
                for row, run in enumerate(batch.runs):
                    if not eqx.tree_equal(take(batch.models, row), pad(models[run]), rtol=1e-10):
                        self._batched = None
        except Exception:  # it uses NumPy on a traced value, or branches on one, in any of many ways
            self._batched = None
        return list(models.values())

    def batches(self, runs: np.ndarray, settings: Settings, changes: Changes) -> Iterator[Batch]:
        """Batches that hold each of these runs once."""
        if (batched := self._batched) is None:
            return merged(map(batch_of, runs, self.models(runs, changes)), settings)
        return merged(self._traced_pieces(batched, runs, changes), settings)

    def _traced_pieces(self, batched: Callable[..., Any], runs: np.ndarray, changes: Changes) -> Iterator[Batch]:
        design, kinds = self._design, dict[Any, int]()
        indices, of_run = np.unique(design.web_of(runs), return_inverse=True)
        group = np.array([kinds.setdefault(_kind(design.webs[web]), len(kinds)) for web in indices], int)[of_run]
        for axis in self._split_axes:
            group = group * len(axis.values) + design.positions(runs)[axis.name]
        for key in np.unique(group):
            members = np.flatnonzero(group == key)
            web, (shared,) = design.web(runs[members[0]]), design.arguments(runs[members[:1]])
            if self._source.accepted:
                shared = self._source.accepted.parse(web, shared)
            length = int(np.clip(2**15 // (padded_size(web.richness) ** 2 + self._extra_numbers // 16), 1, 256))
            for first in range(0, len(members), length):
                rows = members[first : first + length]
                filled = np.pad(rows, (0, length - len(rows)), mode="edge")  # one length, so one compilation
                webs, varying = self._inputs(runs[filled])
                varying |= {name: values[filled] for name, values in changes.items()}
                models, richness = batched(webs, varying, {n: v for n, v in shared.items() if n not in varying})
                models = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], models)  # noqa: B023
                yield Batch(runs[rows], np.full(len(rows), richness), models)

    def _inputs(self, runs: np.ndarray) -> tuple[FoodWeb, dict[str, np.ndarray]]:
        design, positions = self._design, self._design.positions(runs)
        _, firsts, of_run = np.unique(design.case_of(runs), return_index=True, return_inverse=True)
        varying = {name: numbers[positions[name]] for name, numbers in self._batched_axes.items()}
        varying |= {name: design.drawn(name, runs) for name in design.draws}
        return take(stack([design.web(run) for run in runs[firsts]]), of_run), varying


def _batched(preset: Preset, has_webs: bool) -> Callable[..., tuple[Model, int]]:
    def build(web: FoodWeb, varying: dict[str, Any], shared: dict[str, Any]) -> tuple[Model, int]:
        model = preset(web if has_webs else None, **varying, **shared)
        return pad(model), model.richness

    return eqx.filter_jit(eqx.filter_vmap(build, in_axes=(0, 0, None)))


_batched_built_in = functools.cache(_batched)
