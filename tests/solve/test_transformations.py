"""`simulate` under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import chain, compilations, warming_web

TIMES, WINDOW = np.array([0.0, 0.3, 2.0, 20.0]), (1.0, 9.0)


def model_at(temperature):
    return chain(temperature=temperature, fertility=3.0, threshold=1e-4)


def outcomes(temperature, tolerance, derivatives):
    run = jw.simulate(model_at(temperature), 20, TIMES, WINDOW, tolerance, derivatives=derivatives)
    return jnp.concatenate([run.biomass, jnp.nan_to_num(run.extinction_time), run.mean_biomass, *run.trajectory])


def true_outcomes(temperature):
    truth = oracle.solve(model_at(temperature), 20, 1e-13)
    edges = np.unique(np.clip([*WINDOW, *np.nan_to_num(truth.extinction_time)], *WINDOW))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    halves = zip(edges, np.diff(edges) / 2, strict=False)
    mean = sum(half * weights @ truth.at(start + half * (nodes + 1)) for start, half in halves) / 8
    return np.concatenate([truth.biomass, np.nan_to_num(truth.extinction_time), mean, *truth.at(TIMES)])


def test_derivatives_of_a_batch_match_differences_of_scipy():
    temperatures = np.array([20.0, 37.0, 40.0])  # none, one and two of the species die
    assert [np.count_nonzero(true_outcomes(t)[:3]) for t in temperatures] == [3, 2, 1]
    expected = np.array([oracle.central_difference(true_outcomes, t, 1e-3) for t in temperatures])

    weights = np.random.default_rng(0).normal(size=expected.shape[1])
    reverse = jax.jit(jax.vmap(jax.value_and_grad(lambda t: weights @ outcomes(t, 1e-11, "reverse"))))
    values, slopes = reverse(temperatures)
    assert_allclose(values, [weights @ true_outcomes(t) for t in temperatures], rtol=1e-7)
    assert_allclose(slopes, expected @ weights, rtol=1e-4)

    forward = jax.jit(jax.jacfwd(lambda t: outcomes(t, 1e-11, "forward")))
    assert_allclose([forward(t) for t in temperatures], expected, rtol=1e-4, atol=1e-8)


def test_bad_traced_input_gives_a_status():
    runs = jax.vmap(lambda fertility: jw.simulate(chain(fertility=fertility), 50.0))(np.array([3.0, -3.0, np.nan]))
    assert (runs.status == "invalid").tolist() == [False, True, True]
    assert_allclose(runs.biomass[0], jw.simulate(chain(fertility=3.0), 50.0).biomass, rtol=1e-9)


def test_a_long_batch_keeps_its_order():
    fertilities = np.linspace(1, 4, 40)
    runs = jax.vmap(jax.vmap(lambda fertility: jw.simulate(chain(fertility=fertility), 50.0)))(
        fertilities.reshape(2, 20)
    )
    expected = [jw.simulate(chain(fertility=fertility), 50.0).biomass for fertility in fertilities]
    assert_allclose(runs.biomass.reshape(40, 3), expected, rtol=1e-6)


def test_a_new_web_of_a_similar_size_compiles_no_solver():
    assert jw.simulate(warming_web(0)).ok
    with compilations() as heard:
        assert jw.simulate(warming_web(1, 27, temperature=3.0), 77.0, tolerance=1e-4, max_steps=12345).ok
        assert not heard
        jw.simulate(warming_web(0), times=np.linspace(0, 1, 5000))
        assert heard  # the listener does hear a compilation
