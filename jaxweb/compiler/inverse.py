"""The inverse of a matrix, by Gauss and Jordan's elimination on its columns, without pivoting."""

import functools
import itertools
import operator

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxweb.compiler.arrays import Array, Buffer, Index, clamped, in_range, spelled_out, stored, tiles
from jaxweb.compiler.elementwise import converted, multiply_add, where
from jaxweb.compiler.machine import Value, Variable, Whole

_PIVOTS = (4, 8)  # at a time, for columns that fit in registers and for longer ones

# An operation of our own, which no transformation of JAX takes apart. Where XLA compiles it, it is LAPACK's inverse.
_inverse_p = Primitive("inverse")
_inverse_p.def_impl(jnp.linalg.inv)
_inverse_p.def_abstract_eval(lambda matrix: matrix)
mlir.register_lowering(_inverse_p, mlir.lower_fun(jnp.linalg.inv, multiple_results=False))
inverse_of = jax.custom_batching.custom_vmap(lambda matrix: _inverse_p.bind(matrix))
inverse_of.def_vmap(lambda size, is_batched, matrices: (jnp.linalg.inv(matrices), True))


def inverse(out: Array, matrix: Array) -> Array:
    if out.size == 1:
        return out.given_by(lambda index: 1 / matrix.at(index), [matrix], 5)
    return _Elimination(matrix).work


class _Elimination:
    """A column that is the identity's changes no other, and is changed by none. So only the others take part."""

    def __init__(self, matrix: Array) -> None:
        self.work, self._machine = Buffer(matrix, axis=0), matrix.machine
        self._column = matrix.like(matrix.shape[:1])
        self._taking_part = Buffer(matrix.like((matrix.shape[0] + 1,), "index"))
        self._count, block = self._copy(matrix), _PIVOTS[not self._column.is_small]
        for first in self._machine.each(self._count, block):
            own = self._machine.intrinsic("smin", self._count - first, block)
            # The last block is filled up by repeating its last pivot, with a column of zeros in the panel.
            pivots = [self._taking_part.at((first + clamped(number, own),)) for number in range(block)]
            in_block = stored(
                self._column.like(type_="bool").given_by(functools.partial(self._is_among, pivots), [], 2)
            )
            self._update_the_others(pivots, self._panel(pivots, own, in_block), in_block, first, own)

    def _is_row(self, index: Index, row: Whole) -> Value:
        return self._machine.value(spelled_out(self._machine, index[0]), "index").equals(row)

    def _is_among(self, rows: list[Value], index: Index) -> Value:
        return functools.reduce(operator.or_, [self._is_row(index, row) for row in rows])

    def _copy(self, matrix: Array) -> Value:
        """And list the columns that take part. Gives their number."""
        machine, (size,), count = self._machine, self._column.shape, Variable(self._machine, "index", False, 0)
        machine.synchronise()
        for column in machine.each(size):
            differs = Variable(machine, "bool", True, False)
            for indices in tiles(machine, (size,), 0):
                for index, value in zip(indices, matrix.values([(*index, column) for index in indices]), strict=True):
                    self.work.set((*index, column), value)
                    flags = value.differs(converted(self._is_row(index, column), value.type))
                    counts = in_range(machine, index[0], size)
                    differs.set(differs.get() | (flags if counts is None else flags & counts))
            self._taking_part.set((count.get(),), machine.value(column, "index"))
            count.set(count.get() + converted(machine.ballot(differs.get()).differs(0), "index"))
        machine.synchronise()
        return count.get()

    def _panel(self, pivots: list[Value], own: Value, in_block: Array) -> list[Array]:
        """Eliminate within the pivots' own columns, and give those."""
        machine, work, numbers = self._machine, self.work, range(len(pivots))
        crossing = [[where(own > max(i, j), work.at((pivots[i], pivots[j])), i == j) for j in numbers] for i in numbers]
        inverted, panel = _inverse_of_numbers(crossing), Buffer(work.like((*self._column.shape, len(pivots))), axis=0)
        machine.synchronise()
        for indices in tiles(machine, self._column.shape, 0):
            for index in indices:
                old = [
                    where(self._is_row(index, k), 1, where(in_block.at(index), 0, 0 - work.at((*index, k))))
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
        machine, work, count = self._machine, self.work, self._count - own
        # Long columns share the loads of the panel, as many as have registers for their weights.
        sharing = 1 if self._column.is_small else machine.accumulators * 3 // 2 // len(pivots)
        together = max(machine.rows_at_once, sharing)
        for start in machine.each(count, together):
            numbers = [clamped(start + more, count) if more else start for more in range(together)]
            columns = [self._taking_part.at((where(number < first, number, number + own),)) for number in numbers]  # type: ignore[arg-type]
            weights = {column: [work.at((row, column)) for row in pivots] for column in columns}
            machine.synchronise()
            for indices in tiles(machine, self._column.shape, 0):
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
