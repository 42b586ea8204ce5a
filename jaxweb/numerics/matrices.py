"""Linear solves with matrices of the form I - hJ."""

from collections.abc import Callable

from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from jaxweb.compiler.inverse import factors_of, inverse_of, solved_with

LARGEST_SMALL = 64  # up to this size, a whole inverse is quickest
LARGEST_INVERTED = 512  # a larger matrix is too far from the core for a kernel's loops, and is left to LAPACK


def inverse(matrix: Array) -> Array:
    """It has no derivative.

    A kernel eliminates without pivoting. A pivot near zero spoils only the step that meets it: the error estimate
    refuses that step, and a shorter one brings the matrix closer to the identity.
    """
    return inverse_of(lax.stop_gradient(matrix))


def factor(matrix: Array, counts: Array) -> Callable[[Array], Array]:
    """A function that solves matrix @ x = b. Its derivative is another solve, not that of the elimination.

    Outside the places that `counts` marks, the matrix must be the identity.
    """
    if len(matrix) <= LARGEST_SMALL:
        inverted = inverse(matrix)
        solves = (lambda _, b: inverted @ b, lambda _, b: b @ inverted)
    elif len(matrix) <= LARGEST_INVERTED:
        straight, transposed = (factors_of(lax.stop_gradient(one), counts) for one in (matrix, matrix.T))
        solves = (lambda _, b: solved_with(straight, b), lambda _, b: solved_with(transposed, b))
    else:
        factors = lu_factor(lax.stop_gradient(matrix))
        solves = (lambda _, b: lu_solve(factors, b), lambda _, b: lu_solve(factors, b, trans=1))
    return lambda b: lax.custom_linear_solve(lambda x: matrix @ x, b, *solves)
