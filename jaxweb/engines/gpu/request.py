"""One thread's batch, on its way through the device."""

import threading
from collections import deque
from collections.abc import Iterable

import numpy as np

from jaxweb.engines.rows import Piece
from jaxweb.solve.calculation import Carried


class Request:
    """The device's thread fills it in. The thread that made it reads it once it is `done`."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self.pieces = deque(pieces)  # that are not in the pool yet
        self.length = sum(piece.length for piece in self.pieces)
        self.admitted = 0
        self.returned = 0
        self.results: list[tuple[np.ndarray, Carried]] = []  # each with the places of its rows in the batch
        self.unfinished: list[tuple[np.ndarray, Carried, Carried]] = []  # places, rows and progress, for the host
        self.declined = False  # if so, the host is to solve all of it
        self.error: BaseException | None = None
        self.withdrawn = False
        self.done = threading.Event()

    def count_returned(self, rows: int) -> None:
        self.returned += rows
        if self.returned == self.length:
            self.done.set()
