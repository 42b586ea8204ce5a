"""Products with matrices that are mostly zeros.

For each pack of a matrix's rows, its *occupancy* has a bit for each column: whether the pack holds anything there. A
product visits only those packs, and only where its other factor is not 0. Finding the bits takes as long as a product
with a vector. So it pays for a matrix that stays the same throughout a task, and for a product of two large ones.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, cast

from jaxweb.compiler.arrays import Array, Buffer, Index, Lanes, clamped, each_index, in_range, stored, tiles
from jaxweb.compiler.elementwise import multiply_add, where
from jaxweb.compiler.machine import Machine, Value, Variable, Whole

BITS = 64  # in a word


def occupancy_shape(matrix: tuple[int, ...], width: int) -> tuple[int, int]:
    return -(-matrix[0] // width), -(-matrix[1] // BITS)


def word_of(machine: Machine, first: Whole, length: int, holds: Callable[[Lanes], Value]) -> Value:
    """A bit for each position from `first` on at which a condition holds."""
    bits = machine.value(0, "uint64")
    for offset in range(0, min(length, BITS), machine.width):
        flags = holds(Lanes(clamped(first + offset, length)))
        counts = in_range(machine, Lanes(first + offset), length)
        bits |= machine.ballot(flags if counts is None else flags & counts) << offset
    return bits


def occupancy(out: Array, matrix: Array) -> Array:
    """Of a matrix, or of all in a stack together."""
    machine, (*stack, rows, columns) = out.machine, matrix.shape

    def packs_at(pack: Whole, column: Whole) -> Iterator[Value]:
        own = Lanes(pack * machine.width)
        for layer in each_index(machine, tuple(stack)):
            yield _nonzero(matrix.at((*layer, own, column)), own, rows)

    return _marks(out, columns, packs_at)


def lanes_occupancy(outs: list[Array], stack: Array) -> list[Array]:
    """A stack with a matrix in each lane, and a bit for each of their entries."""
    machine, matrices, (count, _, columns) = stack.machine, Buffer.copy_of(stack, axis=0), stack.shape

    def packs_at(row: Whole, column: Whole) -> Iterator[Value]:
        for own in map(Lanes, machine.each(count, machine.width)):
            yield _nonzero(matrices.at((own, row, column)), own, count)

    return [matrices, _marks(outs[1], columns, packs_at)]


def _nonzero(pack: Value, lanes: Lanes, length: int) -> Value:
    counts = in_range(pack.machine, lanes, length)
    return pack.differs(0) if counts is None else pack.differs(0) & counts


def _marks(out: Array, columns: int, packs_at: Callable[[Whole, Whole], Iterator[Value]]) -> Array:
    """A bit for each row and column at which any of the packs holds in any lane."""
    machine, found = out.machine, Buffer(out, axis=1)
    machine.synchronise()
    for row, word in each_index(machine, out.shape):
        bits = Variable(machine, "uint64", False, 0)
        for bit in machine.each(machine.intrinsic("smin", columns - word * BITS, BITS)):
            mark = machine.value(1, "uint64") << machine.cast("zext", machine.value(bit, "index"), "uint64")
            for flags in packs_at(row, word * BITS + bit):
                bits.set(bits.get() | where(machine.ballot(flags).differs(0), mark, 0))
        found.set((row, word), bits.get())
    machine.synchronise()
    return found


def nonzero_bits(out: Array, array: Array) -> Array:
    """For each column of a matrix, or for a vector: which entries are not 0."""
    machine, found = out.machine, Buffer(out, axis=0)

    def is_nonzero(column: tuple[Whole, ...], rows: Lanes) -> Value:
        return array.at((rows, *column)).differs(0)

    machine.synchronise()
    for word, *column in each_index(machine, out.shape):
        bits = word_of(machine, word * BITS, array.shape[0], functools.partial(is_nonzero, tuple(column)))
        found.set((word, *column), bits)
    machine.synchronise()
    return found


def meetings(left: Array, right: Array) -> Callable[[list[Index], Whole], Value]:
    """For a tile of their product, and a first term: a bit for each term in which both matrices hold anything."""
    machine = left.machine
    packs, words = occupancy_shape(left.shape, machine.width)
    on_the_left = occupancy(left.like((packs, words), "uint64"), left)
    on_the_right = nonzero_bits(left.like((words, right.shape[1]), "uint64"), right)

    def word_from(tile: list[Index], first: Whole) -> Value:
        word = machine.value(first, "index") / BITS
        own = [machine.value(cast(Lanes, rows).first, "index") / machine.width for rows, _ in tile]
        of_rows = _either([on_the_left.at((pack, word)) for pack in dict.fromkeys(own)])
        return of_rows & _either([on_the_right.at((word, column)) for column in dict.fromkeys(at[1] for at in tile)])

    return word_from


def _either(words: list[Value]) -> Value:
    return functools.reduce(operator.or_, words)


def sparse_products(outs: list[Array], vector: Array, matters: Array, *others: Array) -> list[Array]:
    """`others` are matrices, each followed by its occupancy. They share one loop, as their zeros often coincide."""
    machine, vector, matrices, occupancies = vector.machine, stored(vector), others[::2], others[1::2]
    packs, words = occupancies[0].shape
    found = [Buffer(out) for out in outs]
    for pack in machine.each(packs):
        rows, totals = Lanes(pack * machine.width), [Variable(machine, out.type, True, 0) for out in outs]
        for word in machine.each(words):
            occupied = _either([one.at((pack, word)) for one in occupancies])
            for bit in machine.each_bit(occupied & matters.at((word,))):
                column = bit + word * BITS
                for total, matrix in zip(totals, matrices, strict=True):
                    total.set(multiply_add(matrix.at((rows, column)), vector.at((column,)), total.get()))
        for product, total in zip(found, totals, strict=True):
            product.set((rows,), total.get())
    return list(found)


def lanes_product(out: Array, matrices: Array, occupied: Array, vectors: Array) -> Array:
    machine, found = out.machine, Buffer(out, axis=0)
    if vectors.axis != 1 or vectors.cost > 1:
        vectors = Buffer.copy_of(vectors, axis=1)
    for row in machine.each(out.shape[1]):
        for tile in tiles(machine, out.shape[:1], 0, machine.accumulators):
            totals = {lanes: Variable(machine, out.type, True, 0) for (lanes,) in tile}
            for word in machine.each(occupied.shape[1]):
                for column in (bit + word * BITS for bit in machine.each_bit(occupied.at((row, word)))):
                    for lanes, total in totals.items():
                        total.set(
                            multiply_add(matrices.at((lanes, row, column)), vectors.at((column, lanes)), total.get())
                        )
            for lanes, total in totals.items():
                found.set((lanes, row), total.get())
    return found


SPARSE: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (occupancy, nonzero_bits, sparse_products, lanes_occupancy, lanes_product)
}
