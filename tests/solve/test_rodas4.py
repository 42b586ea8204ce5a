import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from jaxweb.solve.methods.rodas4 import Rodas4


def forced_pendulum(t, y, _):
    return jnp.array([y[1], jnp.cos(2 * t) * y[0] - jnp.sin(y[0])])


def test_the_fitted_orders_on_an_equation_that_depends_on_time():
    """One step's error goes as h^5; the error estimate and the interpolant's error go as h^4."""
    start, term = np.array([1.0, 0.3]), diffrax.ODETerm(forced_pendulum)
    field = jax.jit(forced_pendulum)
    truth = solve_ivp(field, (0.5, 1), start, "DOP853", dense_output=True, args=(None,), rtol=3e-14, atol=1e-15).sol

    @jax.jit
    def step(h):
        end, estimate, shape, _, _ = Rodas4().step(term, 0.5, 0.5 + h, start, None, None, False)
        return end, estimate, Rodas4.interpolation_cls(t0=0.5, t1=0.5 + h, **shape).evaluate(0.5 + 0.4 * h)

    lengths, errors = 0.04 / 2 ** np.arange(3), []
    for h in lengths:
        end, estimate, inside = step(h)
        errors.append(np.linalg.norm([end - truth(0.5 + h), estimate, inside - truth(0.5 + 0.4 * h)], axis=1))
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx([5, 4, 4], abs=0.15)


def test_diffeqsolve_takes_few_steps_on_a_stiff_equation():
    term = diffrax.ODETerm(lambda t, y, _: -1e7 * (y - jnp.sin(t)) + jnp.cos(t))
    controller = diffrax.PIDController(rtol=0, atol=1e-6)
    found = diffrax.diffeqsolve(term, Rodas4(), 0, 10, 1e-3, jnp.zeros(1), stepsize_controller=controller)
    assert_allclose(found.ys[0], np.sin(10), atol=1e-6)
    assert found.stats["num_steps"] < 100  # an explicit method needs 30 million
