import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxweb.numerics.control import is_staging
from jaxweb.numerics.exponential import exp
from jaxweb.numerics.matrices import factor


def test_exp_stays_finite():
    assert_allclose(jax.jit(exp)(np.array([-np.inf, 0, 800, np.nan])), [0, 1, np.exp(708), np.nan], rtol=1e-15)


@pytest.mark.parametrize("size", [3, 32, 80, 520])
def test_solves_match_numpy(size):
    left, right = np.random.default_rng(size).normal(size=(2, size, size))
    matrix = left + 3 * np.sqrt(size) * np.eye(size)
    assert_allclose(
        jax.jit(lambda m, b: factor(m, np.ones(len(m), bool))(b))(matrix, right[0]),
        np.linalg.solve(matrix, right[0]),
        atol=1e-12,
    )


@pytest.mark.parametrize("size", [8, 80])
def test_the_derivative_of_a_solve(size):
    matrix, b = np.random.default_rng(0).normal(size=(size, size)) + size * np.eye(size), np.arange(size, dtype=float)
    found = jax.jit(jax.grad(lambda matrix: factor(matrix, np.ones(len(b), bool))(b).sum()))(matrix)
    assert_allclose(found, -np.outer(np.linalg.solve(matrix.T, np.ones(size)), np.linalg.solve(matrix, b)), atol=1e-12)


def test_staging_is_noticed_without_a_traced_argument():
    assert not is_staging()
    assert jax.jit(is_staging)()
