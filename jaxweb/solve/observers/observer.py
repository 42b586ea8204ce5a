"""What the solver asks of an observer."""

import abc
from typing import NamedTuple, TypeAlias

import equinox as eqx
from jaxtyping import Array, PyTree

from jaxweb.model.extras import Layout
from jaxweb.model.jumps import BetweenJumps
from jaxweb.model.systems.system import Links
from jaxweb.solve.quartic import Quartic

Record: TypeAlias = PyTree[Array]


class Stretch(NamedTuple):
    """The part of a step that was kept: `path` up to the time `end`, which is -inf if the step was refused."""

    path: Quartic
    end: Array
    extinction_time: Array
    links: Links
    noise: BetweenJumps | None


class Observer(eqx.Module):
    layout: Layout = eqx.field(static=True)  # of the pools

    @abc.abstractmethod
    def begin(self, size: int) -> Record: ...

    @abc.abstractmethod
    def including(self, record: Record, stretch: Stretch) -> Record:
        """The record after one more step."""

    @abc.abstractmethod
    def wants(self, record: Record, start: Array, end: Array) -> Array:
        """Whether it has something to record between these times, so that they cannot be skipped."""

    @abc.abstractmethod
    def report(self, record: Record) -> dict[str, PyTree[Array]]:
        """What it found, by name."""
