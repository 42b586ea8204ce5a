import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import edited, random_model
from jaxweb.model.equation import Equation
from jaxweb.model.model import plain_equation
from jaxweb.model.padding import pad
from jaxweb.numerics.modules import changed

rate, jacobian = jax.jit(Equation.rate), jax.jit(Equation.jacobian)
automatic_jacobian = jax.jit(jax.jacfwd(Equation.rate, argnums=1))


@given(st.integers(0, 10_000), st.lists(st.booleans(), min_size=8, max_size=8))
def test_rate_and_jacobian_with_any_species_dead(seed, alive):
    model, alive = random_model(seed, 8), np.array(alive)
    log_biomass = np.random.default_rng(seed).normal(0, 3, 8)
    equation, biomass = plain_equation(model), np.exp(log_biomass) * alive
    expected = oracle.change(oracle.constants(model), biomass) / np.exp(log_biomass)
    assert_allclose(rate(equation, log_biomass, alive), expected, rtol=1e-11)
    expected = automatic_jacobian(equation, log_biomass, alive)
    assert_allclose(jacobian(equation, log_biomass, alive), expected, rtol=1e-9, atol=1e-13)


def test_one_number_stands_for_every_link():
    model = jw.Model(growth=[1, 0], attack=[[0, 0], [2, 0]], gain=0.5, saturation=3, initial_biomass=1)
    assert (model.gain.tolist(), model.saturation.tolist()) == ([[0, 0], [0.5, 0]], [[0, 0], [3, 0]])
    assert model.initial_biomass.tolist() == [1, 1]


def test_replacing_a_field_keeps_the_rest():
    model = dataclasses.replace(random_model(0).with_terms(jw.terms.Detritus(0.5)), hill=2)
    assert (model.hill, model.terms[0].decay) == (2, 0.5)
    assert dataclasses.replace(random_model(0), hill=2).terms == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"attack": np.ones((2, 3))}, "square matrix"),
        ({"growth": [1, 2]}, r"growth must be one number or of shape \(7,\)"),
        ({"initial_biomass": [1, 1, -1, 1, 1, 1, 1]}, r"initial_biomass must be at least 0, but is -1 at \[2\]"),
        ({"hill": "two"}, "hill must be made of numbers"),
        ({"drop_starving": "no"}, "True or False"),
    ],
)
def test_bad_constants_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        edited(random_model(0), **changes)


def test_the_jacobian_holds_where_a_term_makes_consumers_search_faster():
    model = pad(random_model(0))
    equation = changed(plain_equation(model), distraction=np.full(model.richness, -0.9))
    alive = np.asarray(model.initial_biomass) > 0
    state = np.full(len(alive), -3.0)
    assert (equation.feeding(state, alive).searching[alive] > 1).all()
    by_rate = jax.jit(jax.jacfwd(lambda state: equation.rate(state, alive)))(state)
    assert_allclose(jax.jit(lambda state: equation.jacobian(state, alive))(state), by_rate, atol=1e-12)
