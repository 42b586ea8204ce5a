"""Arrays in a kernel. One axis of each runs along the lanes.

An array is a function from an index to a value. A small one is computed at once, and kept in registers. A large one
is computed where it is read, so that a chain of operations becomes one loop, unless it is put in a `Buffer` first.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxweb.compiler.machine import BYTES, Code, Machine, Value, Whole

MOST_IN_REGISTERS = 64  # numbers, with those that fill up the last pack
SLACK = 256  # [bytes] that must follow any array, as a pack is read whole even where only its first lane counts
GATHERING = 8  # the cost of reading each lane from a place of its own
_ALIGNMENT = 64  # [bytes]
_CROWDING_STRIDE = 1024  # [bytes] Rows that are a multiple of this apart would all share a few places in the cache.


class Lanes(NamedTuple):
    """The positions `first`, `first + 1`, and so on. The first is always in range; the others may be past the end."""

    first: Whole


Position: TypeAlias = Whole | Lanes  # along one axis. A uniform one is in range; in a pack, any lane may not be.
Index: TypeAlias = tuple[Position, ...]
Shape: TypeAlias = tuple[int, ...]
Tile: TypeAlias = Callable[[list[Index]], list[Value]]  # computes the values at several indices together


class Workspace:
    """The memory of one task. It is shared out while the kernel is written."""

    def __init__(self, machine: Machine, base: Value) -> None:
        self.machine, self._base, self.size = machine, base, 0
        self.in_use: dict[Buffer, range] = {}
        self._reserved = 0  # below the base

    def take(self, buffer: "Buffer", size: int) -> Value:
        """The first gap that is large enough. It is free again once the buffer leaves `in_use`."""
        first = 0
        for taken in sorted(self.in_use.values(), key=lambda taken: taken.start):
            if first + size <= taken.start:
                break
            first = aligned(taken.stop)
        self.in_use[buffer], self.size = range(first, first + size), max(self.size, aligned(first + size))
        return self._at(first)

    def reserve(self, size: int) -> Value:
        """For good."""
        self._reserved += aligned(size)
        return self._at(-self._reserved)

    def _at(self, offset: int) -> Value:
        # At the head of the kernel, so that any branch may use it.
        self.machine.head.append(f"{(name := self.machine.new_name())} = getelementptr i8, {self._base}, i64 {offset}")
        return Value(self.machine, name, "pointer")

    @property
    def extent(self) -> tuple[int, int]:
        """The bytes that it needs below its base, and in all."""
        return self._reserved, self._reserved + self.size + SLACK


def aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


class Array:
    cost = 0  # about how many instructions it takes to read a pack
    reads: frozenset["Buffer"] = frozenset()  # these must stay as they are while it is in use

    def __init__(self, space: Workspace, shape: Shape, type_: str) -> None:
        self.space, self.machine, self.shape, self.type = space, space.machine, shape, type_
        self.usual_axis = _lane_axis(self.machine, shape)
        self.axis = self.usual_axis  # along which it is quickest to read
        self.size = math.prod(shape)
        self.is_small = self.axis is None or self.size // shape[self.axis] * self.padded_length <= MOST_IN_REGISTERS

    def at(self, index: Index) -> Value:
        """An array that has been given no values holds zeros."""
        return self.machine.value(0, self.type)

    @property
    def padded_length(self) -> int:
        return 1 if self.axis is None else -(-self.shape[self.axis] // self.machine.width) * self.machine.width

    @property
    def usual_cost(self) -> int:
        return self.cost + (GATHERING if self.axis != self.usual_axis else 0)

    def like(self, shape: Shape | None = None, type_: str | None = None) -> "Array":
        return Array(self.space, self.shape if shape is None else shape, type_ or self.type)

    def given_by(self, at: Callable[[Index], Value], sources: Sequence["Array"], cost: int = 0) -> "Array":
        """Give a new array its values, as a function that reads these sources."""
        self.at = at  # type: ignore[method-assign, assignment]
        self.cost = cost + sum(source.usual_cost for source in sources)
        self.reads = frozenset().union(*(source.reads for source in sources))
        return self

    def values(self, indices: list[Index]) -> list[Value]:
        return [self.at(index) for index in indices]


def _lane_axis(machine: Machine, shape: Shape) -> int | None:
    """Of two like axes it is the first, so that `matrix @ vector` needs no sum across lanes."""
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if not long:
        return None
    if machine.usual_length > 1 and machine.usual_length in shape:
        length = machine.usual_length
    else:
        length = shape[long[-1]] if shape[long[-1]] >= machine.width else max(shape)
    return [axis for axis in long if shape[axis] == length][-2:][0]


class InMemory(Array):
    """An argument, a result or a constant, with its last axis running fastest."""

    cost = 1

    def __init__(self, like: Array, base: Value) -> None:
        super().__init__(like.space, like.shape, like.type)
        self.base, self._is_padded = base, False
        self.axis = max((axis for axis, length in enumerate(self.shape) if length > 1), default=None)
        self._strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]

    def lay_out(self, axis: int | None) -> int:
        """With this axis running fastest instead, and filled up to whole packs. Gives the size in bytes."""
        self.axis, self._is_padded = axis, True
        stride = self.padded_length
        if self.size > stride and stride * BYTES[self.type] % _CROWDING_STRIDE == 0:
            stride += self.machine.width
        for other in reversed(range(len(self.shape))):
            self._strides[other] = 1 if other == axis else stride
            stride *= 1 if other == axis else self.shape[other]
        return stride * BYTES[self.type]

    def _place(self, index: Index) -> tuple[Whole, bool]:
        """And whether the lanes take neighbouring numbers from there on."""
        place: Whole = 0
        is_run = False
        for axis, (position, length) in enumerate(zip(index, self.shape, strict=True)):
            if length == 1:
                continue
            if isinstance(position, Lanes) and axis == self.axis:
                position, is_run = position.first, True
            elif is_pack(position := spelled_out(self.machine, position)):
                position = clamped(position, length)
            place = position * self._strides[axis] + place
        return place, is_run

    def at(self, index: Index) -> Value:
        return self.machine.load(self.base, self.type, *self._place(index))

    def set(self, index: Index, value: Value, mask: Value | None = None) -> None:
        place, is_run = self._place(index)
        self.machine.store(self.base, place, value, is_run, mask)

    def write(self, shape: Shape, values: Tile, corner: Sequence[Whole] | None = None, packs: int = 0) -> None:
        """Fill a part of this shape, so many `packs` at a time. Its values must not depend on this array."""
        machine = self.machine
        axis = self.axis if self.axis is not None and shape[self.axis] > 1 else None
        is_whole = axis is None or (self._is_padded and shape[axis] == self.shape[axis])
        machine.synchronise()
        for indices in tiles(machine, shape, axis, packs):
            for index, value in zip(indices, values(indices), strict=True):
                mask = None if axis is None or is_whole else in_range(machine, index[axis], shape[axis])
                self.set(index if corner is None else shifted(index, corner), value, mask)
        machine.synchronise()


class Buffer(InMemory):
    """In the workspace."""

    def __init__(self, like: Array, axis: int | None = None) -> None:
        super().__init__(like, like.machine.value(0, "pointer"))
        self.base = self.space.take(self, self.lay_out(self.usual_axis if axis is None else axis))
        self.reads = frozenset([self])

    @classmethod
    def copy_of(cls, array: Array, axis: int | None = None) -> "Buffer":
        buffer = cls(array, axis)
        buffer.write(array.shape, array.values)
        return buffer


class InRegisters(Array):
    """It is put in memory as well if it is ever read in another way than pack by pack."""

    cost = 1

    def __init__(self, like: Array, values: Tile) -> None:
        self.__dict__.update(space=like.space, machine=like.machine, shape=like.shape, type=like.type, size=like.size)
        self.axis, self.usual_axis, self.is_small = like.usual_axis, like.usual_axis, True
        indices = all_packs(self)
        self.packs = dict(zip(indices, values(indices) if indices else [], strict=True))
        self._birthplace: Code = []
        self._copy: InMemory | None = None
        self.machine.code.append(self._birthplace)

    def at(self, index: Index) -> Value:
        if (pack := self.packs.get(index)) is not None:
            return pack
        values = list(self.packs.values()) or [super().at(index)]
        if not values[0].is_pack and all(value.name == values[0].name for value in values):
            return values[0]
        index = tuple(position if length > 1 else 0 for position, length in zip(index, self.shape, strict=True))
        if index in self.packs:
            return self.packs[index]
        if self.axis is not None and isinstance(position := index[self.axis], int):
            lane = position % self.machine.width
            if (pack := self.packs.get(replaced(index, self.axis, Lanes(position - lane)))) is not None:
                return self.machine.lane(pack, lane)
        return self._in_memory().at(index)

    def _in_memory(self) -> InMemory:
        if self._copy is None:
            self._copy = copy = InMemory(self, self.machine.value(0, "pointer"))
            copy.base = self.space.reserve(copy.lay_out(self.axis))
            with self.machine.writing(self._birthplace, is_earlier=True):
                self.machine.synchronise()
                for index, pack in self.packs.items():
                    copy.set(index, pack)
                self.machine.synchronise()
        return self._copy


def computed(like: Array, values: Tile, packs: int = 0) -> Array:
    """An array that holds these values, in registers or in a buffer."""
    if like.is_small and like.axis == like.usual_axis:
        return InRegisters(like, values)
    buffer = Buffer(like, like.axis)
    buffer.write(like.shape, values, packs=packs)
    return buffer


def stored(array: Array) -> Array:
    """For an array whose entries are read more than once."""
    return array if array.usual_cost <= 1 else computed(array.like(), array.values)


# Going through an array


def all_packs(array: Array) -> list[Index]:
    indices: list[Index] = [()]
    for axis, length in enumerate(array.shape):
        along = list(map(Lanes, range(0, length, array.machine.width))) if axis == array.axis else range(length)
        indices = [(*index, position) for index in indices for position in along]
    return indices


def each_index(machine: Machine, shape: Shape, unrolled: int = 1) -> Iterator[tuple[Whole, ...]]:
    if not shape:
        yield ()
        return
    for first in machine.each(shape[0], unrolled=shape[0] if math.prod(shape) <= unrolled else 1):
        for rest in each_index(machine, shape[1:], unrolled):
            yield first, *rest


def tiles(machine: Machine, shape: Shape, axis: int | None, packs: int = 0) -> Iterator[list[Index]]:
    """Cover a shape with a few rows of a few packs at a time: about so many `packs` in all. Tiles may overlap."""
    if axis is None:
        for index in each_index(machine, shape):
            yield [index]
        return
    across = max((other for other, length in enumerate(shape) if length > 1 and other != axis), default=None)
    in_a_row, rows = -(-shape[axis] // machine.width), 1 if across is None else shape[across]
    if packs:
        wide = _even_share(in_a_row, packs // 2 if rows == 1 else max(packs // 4, 4))
        high = _even_share(rows, max(packs // wide, 1))
    else:
        wide = in_a_row if in_a_row * machine.width <= MOST_IN_REGISTERS else 1
        high = min(rows, machine.rows_at_once)
    others = tuple(1 if other in (axis, across) else length for other, length in enumerate(shape))
    for corner in each_index(machine, others):
        for top in _starts(machine, rows, high):
            for left in _starts(machine, in_a_row, wide):
                tile = [corner if across is None else replaced(corner, across, top + row) for row in range(high)]
                lanes = [Lanes((left + pack) * machine.width) for pack in range(wide)]
                yield [replaced(index, axis, position) for index in tile for position in lanes]


def _even_share(count: int, most: int) -> int:
    return -(-count // -(-count // most)) if count else 1


def _starts(machine: Machine, count: int, step: int) -> Iterator[Whole]:
    for start in machine.each(count, step or 1):
        yield clamped(start, count - step + 1) if step and count % step else start


# Positions


def is_pack(position: Position) -> bool:
    return isinstance(position, Lanes) or (isinstance(position, Value) and position.is_pack)


def spelled_out(machine: Machine, position: Position) -> Whole:
    return machine.lane_numbers() + position.first if isinstance(position, Lanes) else position


def in_range(machine: Machine, position: Position, length: int) -> Value | None:
    """Whether it is, lane by lane. None stands for yes."""
    if (
        isinstance(position, Lanes)
        and isinstance(position.first, int)
        and 0 <= position.first <= length - machine.width
    ):
        return None
    number = machine.value(spelled_out(machine, position), "index")
    return machine.cast("bitcast", number, "uint32") < length  # so a negative one is large


def clamped(position: Whole, length: Whole) -> Whole:
    """To the range from 0 to `length - 1`."""
    if isinstance(position, int) and isinstance(length, int):
        return max(min(position, length - 1), 0)
    machine = position.machine if isinstance(position, Value) else length.machine  # type: ignore[union-attr]
    return machine.intrinsic("smax", machine.intrinsic("smin", position, length - 1), 0)


def shifted(index: Index, corner: Iterable[Whole]) -> Index:
    pairs = zip(index, corner, strict=True)
    return tuple(Lanes(one.first + by) if isinstance(one, Lanes) else one + by for one, by in pairs)


def replaced(index: Index, axis: int, position: Position) -> Index:
    return (*index[:axis], position, *index[axis + 1 :])
