"""Products and linear solves. On a CPU, small matrices avoid BLAS and LAPACK, which cannot sit inside one kernel."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxweb.numerics.routines import uses_device_routines

BLOCK = 4  # rows handled at a time: their 4 x 32 numbers fit in the vector registers
LARGEST_SMALL = 72  # 64 species and some pools
_LARGEST_WRITTEN_OUT = 32

_slice = partial(lax.dynamic_slice_in_dim, slice_size=BLOCK, allow_negative_indices=False)


def is_small(size: int) -> bool:
    """Whether square matrices of this size are inverted outright, and on a CPU by plain loops."""
    return size <= LARGEST_SMALL and size % BLOCK == 0


def _uses_loops(size: int) -> bool:
    return is_small(size) and not uses_device_routines()


def _add_outer_products(total: Array, columns: Array, rows: Array) -> Array:
    for k in range(BLOCK):
        total = total + columns[:, k, None] * rows[None, k]
    return total


@jax.custom_jvp
def add_product(total: Array, left: Array, right: Array) -> Array:
    """total + left @ right, for square matrices."""
    if not _uses_loops(len(total)):
        return total + left @ right

    def add_block(block: Array, total: Array) -> Array:
        return _add_outer_products(total, _slice(left, block * BLOCK, axis=1), _slice(right, block * BLOCK, axis=0))

    return lax.fori_loop(0, len(total) // BLOCK, add_block, total)


@add_product.defjvp
def _product_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, left, right), (d_total, d_left, d_right) = primals, tangents
    return add_product(*primals), d_total + d_left @ right + left @ d_right


@jax.custom_jvp
def sum_of_rows(weights: Array, matrix: Array) -> Array:
    """weights @ matrix. Written out, a small one uses a CPU's widest registers, which XLA's product does not."""
    if not _uses_loops(len(matrix)) or len(matrix) > _LARGEST_WRITTEN_OUT:
        return weights @ matrix
    # Four sums side by side, so that no addition waits for the one before it.
    sums = [weights[row] * matrix[row] for row in range(BLOCK)]
    for row in range(BLOCK, len(matrix)):
        sums[row % BLOCK] += weights[row] * matrix[row]
    return sum(sums[1:], sums[0])


@sum_of_rows.defjvp
def _sum_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (weights, matrix), (d_weights, d_matrix) = primals, tangents
    return weights @ matrix, d_weights @ matrix + weights @ d_matrix


def matrix_of(linear: Callable[[Array], Array], size: int) -> Array:
    """The matrix of a function from `jax.linearize`."""
    # All columns at once would make products of matrices, which a CPU's kernel computes three times as slowly.
    holds_matrices = any(leaf.ndim > 1 and min(leaf.shape) > size // 2 for leaf in jax.tree.leaves(linear))
    if holds_matrices and _uses_loops(size):
        return lax.map(linear, jnp.eye(size)).T
    return jax.vmap(linear, in_axes=1, out_axes=1)(jnp.eye(size))


def _invert_block(block: Array) -> list[list[Array]]:
    """Gauss-Jordan elimination on single numbers, which stay in registers."""
    rows = [[block[i, j] for j in range(BLOCK)] for i in range(BLOCK)]
    for k in range(BLOCK):
        reciprocal = 1 / rows[k][k]
        pivot_row = [reciprocal if j == k else rows[k][j] * reciprocal for j in range(BLOCK)]
        rows = [
            pivot_row if i == k else [(0 if j == k else row[j]) - row[k] * pivot_row[j] for j in range(BLOCK)]
            for i, row in enumerate(rows)
        ]
    return rows


@jax.jit
def inverse(matrix: Array) -> Array:
    """The inverse of a matrix of the form I - hJ.

    The loops eliminate block by block without pivoting. A pivot near zero spoils only the step that meets it:
    the error estimate refuses that step, and a shorter one brings the matrix closer to the identity.
    """
    if not _uses_loops(len(matrix)):
        return jnp.linalg.inv(matrix)
    index = jnp.arange(len(matrix))

    def pivot_panels(matrix: Array, first: Array | int) -> tuple[Array, Array]:
        inside = (index >= first) & (index < first + BLOCK)
        identity = (index[None, :] == first + jnp.arange(BLOCK)[:, None]).astype(matrix.dtype)
        rows = _slice(matrix, first, axis=0)
        # Without the barrier, XLA would invert the block anew for each of its rows.
        pivot = lax.optimization_barrier(jnp.array(_invert_block(_slice(rows, first, axis=1))))
        rows = _add_outer_products(jnp.zeros(()), pivot, jnp.where(inside[None, :], identity, rows))
        return jnp.where(inside[:, None], identity.T, -_slice(matrix, first, axis=1)), rows

    # The panels travel in the loop's state, so that XLA updates the matrix in place.
    def eliminate(block: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, columns, rows = state
        outside = ((index < block * BLOCK) | (index >= (block + 1) * BLOCK)).astype(matrix.dtype)
        matrix = _add_outer_products(jnp.where(outside[:, None] * outside[None, :] > 0, matrix, 0.0), columns, rows)
        return matrix, *pivot_panels(matrix, (block + 1) * BLOCK)

    return lax.fori_loop(0, len(matrix) // BLOCK, eliminate, (matrix, *pivot_panels(matrix, 0)))[0]


def factor(matrix: Array) -> Callable[[Array], Array]:
    """A function that solves matrix @ x = b. Its derivative is another solve, not that of the elimination."""
    fixed = lax.stop_gradient(matrix)
    if is_small(len(matrix)):
        inverted = inverse(fixed)
        solves = (lambda _, b: inverted @ b, lambda _, b: b @ inverted)
    else:
        factors = lu_factor(fixed)
        solves = (lambda _, b: lu_solve(factors, b), lambda _, b: lu_solve(factors, b, trans=1))
    return lambda b: lax.custom_linear_solve(lambda x: matrix @ x, b, *solves)
