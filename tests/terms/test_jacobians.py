"""Each way to a Jacobian, and to a rate, against the automatic derivative of the plainest rate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
from examples import edited, random_model
from jaxweb import terms
from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory
from jaxweb.model.model import extended_equation, web_of
from jaxweb.model.padding import pad
from jaxweb.model.systems.choice import system_of
from jaxweb.numerics.stacks import stack

RICHNESS = 5  # padded to 8, with room for three pools
CORE = random_model(3, RICHNESS)
RANDOM = np.random.default_rng(0)


def weights():
    return RANDOM.random((RICHNESS, RICHNESS)) * (RANDOM.random((RICHNESS, RICHNESS)) < 0.6)


BUILT_IN = {
    "DemographicNoise": terms.DemographicNoise(0.1),
    "Nutrients": terms.Nutrients([1, 2], half_saturation=RANDOM.uniform(0.01, 0.2, (RICHNESS, 2)), content=[0.3, 0.6]),
    "Detritus": terms.Detritus(0.3, attack=RANDOM.random(RICHNESS), handling_time=0.6),
    "ProducerCompetition": terms.ProducerCompetition(0.2 * weights()),
    "HillExponents": terms.HillExponents(RANDOM.uniform(1, 2, RICHNESS)),
    "Facilitation": terms.Facilitation(weights(), 0.3),
    "Interference": terms.Interference(weights(), 0.3),
    "Refuge": terms.Refuge(weights(), 0.3),
    "SpaceCompetition": terms.SpaceCompetition(weights() + 0.1, 0.3),
    "Rewiring": terms.Rewiring(terms.DietOverlap(), web_of(CORE), attack=weights(), gain=0.4, saturation=weights()),
}


class Meddler(jw.Term):
    """It reads and changes what the built-in terms do, and keeps to none of their rules."""

    def constants(self, now):
        crowd = jnp.mean(now.biomass)
        return {"visibility": now.visibility * crowd, "distraction": now.distraction - 0.1 * crowd}

    def rate(self, now):
        return now.flow.sum(axis=0) * now.searching[::-1] + now.links @ now.biomass

    def pool_rates(self, now):
        return {"detritus": now.assimilated.sum()}


class ShyerRefuge(terms.Refuge):
    def constants(self, now):
        return {"visibility": super().constants(now)["visibility"] * jnp.mean(now.biomass)}


def seasonal(web, pace):
    """Each matrix is a fixed one times a factor of its own."""
    return edited(CORE, attack=pace * CORE.attack, gain=pace**2 * CORE.gain, saturation=CORE.saturation / pace)


def forced(chosen):
    model = jw.forced(lambda web, pace: seasonal(web, pace).with_terms(*chosen), pace=lambda time: 1 + time)
    equation = system_of(pad(model)).at(0.5)
    assert set(equation.factors) == {"attack", "gain", "saturation"}
    return equation


def unforced(chosen, core=CORE):
    return extended_equation(pad(core.with_terms(*chosen)))


def plainest_rate(equation, state, alive):
    return equation.rate(state, alive, present=alive)  # through the matrices as the terms leave them


def places(equation):
    """A low state, so that producers have a surplus, with all alive and then with a producer and a consumer dead."""
    size = len(equation.risk)
    state = np.random.default_rng(1).uniform(-2, -1, size)
    state[RICHNESS:] *= -1
    return [(state, np.isin(np.arange(size), living)) for living in (range(RICHNESS), [0, 2, 4])]


def assert_right(equation):
    """The kernel's rate and Jacobian, against JAX's own derivative of the plainest rate."""

    @jax.jit
    def expected(equation, state, alive):
        return plainest_rate(equation, state, alive), jax.jacfwd(plainest_rate, 1)(equation, state, alive)

    kernel = Kernel(lambda equation, place: (equation.rate(*place), equation.jacobian(*place)))
    found = kernel.map(equation, stack(places(equation)), Memory(HOST), usual_length=len(equation.risk))
    for one, other in zip(found, stack([expected(equation, *place) for place in places(equation)]), strict=True):
        assert_allclose(one, other, rtol=1e-10, atol=1e-13, equal_nan=False)


@pytest.mark.parametrize("name", [name for name in terms.__all__ if issubclass(getattr(terms, name), jw.Term)])
def test_each_built_in_term_alone(name):
    assert_right(unforced([BUILT_IN[name]]))


@pytest.mark.parametrize(
    "chosen",
    [
        pytest.param([*BUILT_IN.values()], id="all"),
        pytest.param([BUILT_IN[name] for name in ("Refuge", "Interference", "HillExponents")] * 2, id="twice"),
        pytest.param([terms.Nutrients(np.arange(1, 10), quadratic_drain=True)], id="many pools"),
        pytest.param([*BUILT_IN.values(), Meddler()], id="a user's term"),
        pytest.param([ShyerRefuge(weights())], id="a user's subclass"),
    ],
)
def test_terms_together(chosen):
    assert_right(unforced(chosen))


@pytest.mark.parametrize(
    "names", [("Refuge", "Interference", "Detritus"), ("Refuge", "HillExponents")], ids=["factors kept", "bent"]
)
def test_under_a_forcing_that_multiplies_the_matrices(names):
    assert_right(forced([BUILT_IN[name] for name in names]))


def test_a_consumer_that_never_saturates_is_still_distracted():
    core = edited(CORE, saturation=0.0, interference=0.0)
    assert_right(unforced([BUILT_IN["Interference"], BUILT_IN["Refuge"]], core))


def test_the_gradient_by_every_constant_also_where_there_is_no_link():
    model = pad(CORE.with_terms(*(BUILT_IN[name] for name in ("Detritus", "HillExponents", "Refuge"))))
    state, alive = places(extended_equation(model))[1]
    direction = np.cos(np.arange(len(state)))

    def found(model):
        equation = extended_equation(model)
        return direction @ (equation.rate(state, alive) + equation.jacobian(state, alive) @ direction)

    def expected(model):
        equation = extended_equation(model)
        return direction @ sum(jax.jvp(lambda state: plainest_rate(equation, state, alive), (state,), (direction,)))

    gradients = [jax.tree.leaves(jax.jit(jax.grad(outcome))(model)) for outcome in (found, expected)]
    for one, other in zip(*gradients, strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-13, equal_nan=False)
