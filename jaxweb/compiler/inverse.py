"""Gauss and Jordan's elimination on the columns of a matrix, without pivoting: its inverse, or factors of that.

Each block of pivots leaves a panel of columns, and the inverse is the product of those. To keep them as they are takes
half the work, but a solve must then go through them in turn. That pays for a large matrix.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.scipy.linalg import lu_factor, lu_solve

from jaxweb.compiler.arrays import Array, Buffer, Index, Lanes, clamped, in_range, spelled_out, stored, tiles
from jaxweb.compiler.elementwise import converted, multiply_add, where
from jaxweb.compiler.machine import Machine, Value, Variable, Whole

_PIVOTS = (4, 8)  # at a time, for columns that fit in registers and for longer ones


def _operation(name: str, by_lapack: Callable[..., tuple[jax.Array, ...]]) -> Callable[..., list[jax.Array]]:
    """One of our own, which no transformation of JAX takes apart. Where XLA compiles it, it is this function."""
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(by_lapack)
    primitive.def_abstract_eval(
        lambda *given: [jax.core.ShapedArray(one.shape, one.dtype) for one in jax.eval_shape(by_lapack, *given)]
    )
    mlir.register_lowering(primitive, mlir.lower_fun(by_lapack, multiple_results=True))
    return primitive.bind


_inverse = _operation("inverse", lambda matrix: (jnp.linalg.inv(matrix),))
inverse_of = jax.custom_batching.custom_vmap(lambda matrix: _inverse(matrix)[0])
inverse_of.def_vmap(lambda size, is_batched, matrices: (jnp.linalg.inv(matrices), True))

# The factors mean something only to `solved_with`. Outside the places that count, the matrix must be the identity.
_factors = _operation("factors", lambda matrix, counts: (*lu_factor(matrix), jnp.sum(counts, dtype=jnp.int32)))
_solved = _operation("solved", lambda panels, places, count, b: (lu_solve((panels, places), b),))
factors_of = jax.custom_batching.sequential_vmap(lambda matrix, counts: _factors(matrix, counts))
solved_with = jax.custom_batching.sequential_vmap(lambda factors, b: _solved(*factors, b)[0])


def inverse(outs: list[Array], matrix: Array) -> list[Array]:
    """A column that is the identity's changes no other, and is changed by none. So only the others take part."""
    if matrix.size == 1:
        return [outs[0].given_by(lambda index: 1 / matrix.at(index), [matrix], 5)]
    machine, size, work = matrix.machine, matrix.shape[0], Buffer(matrix, axis=0)
    taking_part, count = Buffer(matrix.like((size + 1,), "index")), Variable(machine, "index", False, 0)
    machine.synchronise()
    for column in machine.each(size):
        differs = Variable(machine, "bool", True, False)
        for indices in tiles(machine, (size,), 0):
            for index, value in zip(indices, matrix.values([(*index, column) for index in indices]), strict=True):
                work.set((*index, column), value)
                flags = value.differs(converted(_is_row(machine, index, column), value.type))
                counts = in_range(machine, index[0], size)
                differs.set(differs.get() | (flags if counts is None else flags & counts))
        taking_part.set((count.get(),), machine.value(column, "index"))
        count.set(count.get() + converted(machine.ballot(differs.get()).differs(0), "index"))
    machine.synchronise()
    _Elimination(work, count.get(), taking_part).run()
    return [work]


def factors(outs: list[Array], matrix: Array, counts: Array) -> list[Array]:
    """The places that count are gathered in a corner, so that the others cost nothing."""
    machine, work, places = matrix.machine, Buffer(matrix, axis=0), Buffer.copy_of(outs[1])
    found = Variable(machine, "int32", False, 0)
    for place in machine.each(matrix.shape[0]):
        places.set((converted(found.get(), "index"),), converted(machine.value(place, "index"), "int32"))
        found.set(found.get() + converted(counts.at((place,)), "int32"))
    machine.synchronise()
    count = converted(found.get(), "index")
    for column in machine.each(count):
        for first in machine.each(count, machine.width):
            source = tuple(converted(places.at((one,)), "index") for one in (Lanes(first), column))
            work.set((Lanes(first), column), matrix.at(source))
    machine.synchronise()
    _Elimination(work, count).run()
    return [work, places, outs[2].given_by(lambda _: converted(count, "int32"), [])]


def solved(outs: list[Array], panels: Array, places: Array, counted: Array, b: Array) -> list[Array]:
    machine, x, gathered = b.machine, Buffer.copy_of(b), Buffer(b)
    count, block = converted(counted.at(()), "index"), _PIVOTS[not b.is_small]
    for first in machine.each(count, machine.width):
        gathered.set((Lanes(first),), x.at((converted(places.at((Lanes(first),)), "index"),)))
    machine.synchronise()
    for first in machine.each(count, block):
        pivots = [clamped(first + number, count) for number in range(block)]
        weights = [where(count > first + number, gathered.at((pivots[number],)), 0) for number in range(block)]
        machine.synchronise()
        for rows in map(Lanes, machine.each(count, machine.width)):
            total = where(_is_in_block(machine, (rows,), first, block), 0, gathered.at((rows,)))
            for weight, pivot in zip(weights, pivots, strict=True):
                total = multiply_add(weight, panels.at((rows, pivot)), total)
            gathered.set((rows,), total)
        machine.synchronise()
    for place in machine.each(count):
        x.set((converted(places.at((place,)), "index"),), gathered.at((place,)))
    machine.synchronise()
    return [x]


def _is_row(machine: Machine, index: Index, row: Whole) -> Value:
    return machine.value(spelled_out(machine, index[0]), "index").equals(row)


def _is_in_block(machine: Machine, index: Index, first: Whole, length: int) -> Value:
    return in_range(machine, spelled_out(machine, index[0]) - first, length)  # type: ignore[return-value]


class _Elimination:
    """Given the columns that take part, it leaves the inverse in `work`. Otherwise it leaves the panels of a corner."""

    def __init__(self, work: Buffer, count: Value, taking_part: Buffer | None = None) -> None:
        self._work, self._machine, self._count, self._taking_part = work, work.machine, count, taking_part
        self._column = work.like(work.shape[:1])

    def run(self) -> None:
        machine, block = self._machine, _PIVOTS[not self._column.is_small]
        for first in machine.each(self._count, block):
            own = machine.intrinsic("smin", self._count - first, block)
            # The last block is filled up by repeating its last pivot, with a column of zeros in the panel.
            pivots = [self._place(first + clamped(number, own)) for number in range(block)]
            in_block = stored(
                self._column.like(type_="bool").given_by(functools.partial(self._is_among, pivots), [], 2)
            )
            self._update_the_others(pivots, self._panel(pivots, own, in_block), in_block, first, own)

    def _place(self, number: Any) -> Value:
        return number if self._taking_part is None else self._taking_part.at((number,))

    def _rows(self) -> Iterator[list[Index]]:
        if self._taking_part is None and not self._column.is_small:
            return ([(Lanes(first),)] for first in self._machine.each(self._count, self._machine.width))
        return tiles(self._machine, self._column.shape, 0)

    def _is_among(self, rows: list[Value], index: Index) -> Value:
        return functools.reduce(operator.or_, [_is_row(self._machine, index, row) for row in rows])

    def _panel(self, pivots: list[Value], own: Value, in_block: Array) -> list[Array]:
        """Eliminate within the pivots' own columns, and give those."""
        machine, work, numbers = self._machine, self._work, range(len(pivots))
        crossing = [[where(own > max(i, j), work.at((pivots[i], pivots[j])), i == j) for j in numbers] for i in numbers]
        inverted, panel = _inverse_of_numbers(crossing), Buffer(work.like((*self._column.shape, len(pivots))), axis=0)
        machine.synchronise()
        for indices in self._rows():
            for index in indices:
                old = [
                    where(_is_row(machine, index, k), 1, where(in_block.at(index), 0, 0 - work.at((*index, k))))
                    for k in pivots
                ]
                for j in reversed(numbers):  # so that a repeated pivot's own column is written last
                    new = functools.reduce(Value.__add__, [old[i] * inverted[i][j] for i in numbers])
                    work.set((*index, pivots[j]), new)
                    panel.set((*index, j), where(own > j, new, 0))
        machine.synchronise()

        def column(number: int) -> Array:
            cost = 1 if self._column.is_small else 0  # so that a short one is loaded into registers
            return stored(self._column.like().given_by(lambda index: panel.at((*index, number)), [], 1 + cost))

        return list(map(column, numbers))

    def _update_the_others(
        self, pivots: list[Value], panel: list[Array], in_block: Array, first: Whole, own: Value
    ) -> None:
        """Take each column's entries out of the pivots' rows, and add as many times the panel's columns."""
        machine, work = self._machine, self._work
        start = first if self._taking_part is None else 0  # earlier panels stay as they are
        count = self._count - own - start
        # Long columns share the loads of the panel, as many as have registers for their weights.
        sharing = 1 if self._column.is_small else machine.accumulators * 3 // 2 // len(pivots)
        together = max(machine.rows_at_once, sharing)
        for done in machine.each(count, together):
            numbers = [start + (clamped(done + more, count) if more else done) for more in range(together)]
            columns = [self._place(where(number < first, number, number + own)) for number in numbers]  # type: ignore[arg-type]
            weights = {column: [work.at((row, column)) for row in pivots] for column in columns}
            machine.synchronise()
            for indices in self._rows():
                totals = {}
                for column, index in itertools.product(columns, indices):
                    total = where(in_block.at(index), 0, work.at((*index, column)))
                    for weight, vector in zip(weights[column], panel, strict=True):
                        total = multiply_add(weight, vector.at(index), total)
                    totals[*index, column] = total
                for index, total in totals.items():
                    work.set(index, total)
        machine.synchronise()


def _inverse_of_numbers(rows: list[list[Value]]) -> list[list[Value]]:
    """The same elimination, on a few single numbers."""
    for k in range(len(rows)):
        reciprocal = 1 / rows[k][k]
        pivot_row = [reciprocal if j == k else entry * reciprocal for j, entry in enumerate(rows[k])]
        rows = [
            pivot_row if i == k else [(0 if j == k else entry) - row[k] * pivot_row[j] for j, entry in enumerate(row)]
            for i, row in enumerate(rows)
        ]
    return rows


ELIMINATION: dict[str, Callable[..., Any]] = {"inverse": inverse, "factors": factors, "solved": solved}
