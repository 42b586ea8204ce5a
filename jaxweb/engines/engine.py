"""What the rest of jaxweb asks of an engine."""

import abc
from threading import Event

from jaxweb.engines.rows import Kind, Rows
from jaxweb.solve.calculation import Carried, Work
from jaxweb.solve.settings import Settings


class Engine(abc.ABC):
    """Takes batches through one device. Every engine takes the same steps, so their results differ by rounding."""

    @abc.abstractmethod
    def solve(self, work: Work, rows: Rows, cancelled: Event) -> Carried:
        """The results of one row or more, stacked as NumPy arrays. Many threads may call it at once."""

    @abc.abstractmethod
    def threads(self, cores: int, devices: int) -> int:
        """How many threads keep that many devices like this one busy."""

    @abc.abstractmethod
    def batch_length(self, kind: Kind, settings: Settings) -> int:
        """How many runs a thread should hold at once."""

    @abc.abstractmethod
    def share_length(self, kind: Kind, settings: Settings, runs: int, cores: int) -> int:
        """Likewise, when a list of this many runs is to be shared among the threads."""

    @abc.abstractmethod
    def recipe_length(self, size: int, extra_numbers: int) -> int:
        """How many models to build in one call of a traced preset."""

    @property
    @abc.abstractmethod
    def full_load(self) -> int:
        """How many small webs it needs at once to run at its full pace."""
