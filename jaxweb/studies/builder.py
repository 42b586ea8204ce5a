"""Build the models of a design, a block at a time."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxweb.checks import brief
from jaxweb.ensemble.block import Shape, block_shape, stack
from jaxweb.model.arguments import Preset, specification
from jaxweb.model.model import Model
from jaxweb.model.padding import pad, padded_size
from jaxweb.solve.settings import Settings
from jaxweb.studies.design import Design
from jaxweb.webs.food_web import FoodWeb


class Block(NamedTuple):
    runs: np.ndarray
    richness: np.ndarray  # of each run's model, which may differ from its web's
    models: Model  # padded, and filled up to the block's length
    shape: Shape


class Builder:
    """Calls the preset once for a whole block if JAX can trace it, and otherwise once for each run."""

    def __init__(self, preset: Preset, design: Design) -> None:
        self._preset, self._design = preset, design
        self._is_built_in = specification(preset) is not None
        # A user's function is traced anew for each sweep, as it may read globals that have changed.
        self._batched = _batched_built_in(preset) if self._is_built_in else _batched(preset)
        self._traceable = True

    def model(self, run: int) -> Model:
        design = self._design
        model = self._preset(design.webs[run // design.grid.cells], **design.arguments(run))
        if not isinstance(model, Model):
            raise TypeError(f"A preset must return a Model, but this one returned {brief(model)}.")
        return model

    @functools.cached_property
    def example(self) -> Model:
        """The first run's model, for its units and horizon. That of a built-in preset holds shapes only."""
        return jax.eval_shape(lambda: self.model(0)) if self._is_built_in else self.model(0)

    def try_out(self, settings: Settings) -> None:
        """Show a user's preset the ends of every axis, and see whether tracing it gives the same models."""
        if self._is_built_in:
            return
        stride, ends = self._design.grid.cells, {0, self._design.runs - 1}
        for axis in self._design.grid.axes:
            stride //= len(axis.values)
            if axis.numbers is not None:
                ends |= {stride * int(axis.numbers.argmin()), stride * int(axis.numbers.argmax())}
        expected = {run: jax.tree.leaves(pad(self.model(run))) for run in sorted(ends)}
        try:
            self._traceable = all(
                np.allclose(found[row], wanted, rtol=1e-10, atol=0, equal_nan=True)
                for block in self.blocks(np.array(list(expected)), settings)
                for row, run in enumerate(block.runs)
                for found, wanted in zip(jax.tree.leaves(jax.device_get(block.models)), expected[run], strict=True)
            )
        except Exception:  # it uses NumPy on a traced value, or branches on one, in any of many ways
            self._traceable = False

    def blocks(self, runs: np.ndarray, settings: Settings) -> Iterator[Block]:
        """Blocks that hold each of these runs once."""
        for group in self._groups(runs):
            web = self._design.webs[self._design.web_of(group[0])]
            length = block_shape(padded_size(web.richness), settings).runs
            for first in range(0, len(group), length):
                members = group[first : first + length]
                if self._traceable:
                    yield self._traced_block(members, length, settings)
                else:
                    yield from self._called_blocks(members, settings)

    def _groups(self, runs: np.ndarray) -> list[np.ndarray]:
        """Split runs by all that cannot be batched: the kind of web, and arguments that are not numbers."""
        design = self._design
        webs, of_run = np.unique(design.web_of(runs), return_inverse=True)
        kinds: dict[Any, int] = {}
        keys = [(web.richness, web.species, web.body_mass is None) for web in map(design.webs.__getitem__, webs)]
        group = np.array([kinds.setdefault(key, len(kinds)) for key in keys])[of_run]
        for axis in design.grid.axes:
            if axis.numbers is None:
                group = group * len(axis.values) + design.positions(runs)[axis.name]
        return [runs[group == key] for key in np.unique(group)]

    def _traced_block(self, runs: np.ndarray, length: int, settings: Settings) -> Block:
        design = self._design
        filled = np.pad(runs, (0, length - len(runs)), mode="edge")
        webs, of_run = np.unique(design.web_of(filled), return_inverse=True)
        batch = jax.tree.map(lambda *leaves: np.stack(leaves)[of_run], *(design.webs[web] for web in webs))
        positions = design.positions(filled)
        varying = {
            axis.name: axis.numbers[positions[axis.name]] for axis in design.grid.axes if axis.numbers is not None
        }
        shared = design.arguments(runs[0])
        if (accepted := specification(self._preset)) is not None:
            shared = accepted.parse(design.webs[webs[0]], shared)
        shared = {name: value for name, value in shared.items() if name not in varying}
        models, richness = self._batched(batch, varying, shared)
        shape = Shape(length, min(length, block_shape(models.richness, settings).lanes))
        return Block(runs, np.full(len(runs), richness), models, shape)

    def _called_blocks(self, runs: np.ndarray, settings: Settings) -> Iterator[Block]:
        alike = defaultdict(list)
        for run in runs:
            model = self.model(run)
            alike[padded_size(model.richness), model.drop_starving].append((run, model.richness, pad(model)))
        for (size, _), members in alike.items():
            shape = block_shape(size, settings)
            for first in range(0, len(members), shape.runs):
                numbers, richness, models = zip(*members[first : first + shape.runs], strict=True)
                yield Block(np.array(numbers), np.array(richness), stack(models, shape.runs), shape)


def _batched(preset: Preset) -> Callable[[FoodWeb, dict[str, Any], dict[str, Any]], tuple[Model, int]]:
    def build(web: FoodWeb, varying: dict[str, Any], shared: dict[str, Any]) -> tuple[Model, int]:
        model = preset(web, **varying, **shared)
        return pad(model), model.richness

    return eqx.filter_jit(eqx.filter_vmap(build, in_axes=(0, 0, None)))


_batched_built_in = functools.cache(_batched)
