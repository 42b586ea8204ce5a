"""A model with built-in terms or a forcing shares its compiled code with any other richness of the same padded size."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
from examples import compilations
from jaxweb import presets, terms
from jaxweb.engines.batching import kind_of

RULES = ("diet_similarity", "diet_overlap", "diet_breadth")
WITH_TERMS = (presets.atnr_nutrients, presets.atnr_scaled, presets.atnr_unscaled)
WITH_TERMS += (presets.bioenergetic, presets.classic, presets.linear)


def web_of(richness):
    (web,) = jw.lmatrix_webs(1, richness, richness // 3, seed=richness)
    return web


def with_every_term(richness):
    web, values = web_of(richness), np.linspace(1.1, 1.5, richness)
    layers = (terms.Facilitation, terms.Interference, terms.Refuge, terms.SpaceCompetition)
    return presets.atnr_scaled(web, hill=values, competition=0.1, rewiring="diet_overlap").with_terms(
        terms.Nutrients([5, 10], half_saturation=np.outer(values, [0.1, 0.2])),
        terms.Detritus(0.1, attack=values / 10, nutrient_content=0.1),
        *(layer(layer.random_links(web, connectance=0.5), 0.01) for layer in layers),
    )


def with_seasons(richness):
    return jw.forced(presets.warming_web, web_of(richness), temperature=lambda year: 15 + 5 * jnp.sin(6 * year))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("preset", WITH_TERMS)
def test_a_preset_builds_one_kind_of_model_at_either_richness(preset, rule):
    """Models of one kind share a solver, so this need not compile any."""

    def kind_at(richness):
        wanted = {"hill": np.linspace(1.1, 1.5, richness), "rewiring": rule}
        wanted |= {"competition": 0.1} if rule == "diet_overlap" else {"supply": 3.0}  # a model has one or the other
        accepted = inspect.signature(preset).parameters
        return kind_of(preset(web_of(richness), **{name: one for name, one in wanted.items() if name in accepted}))

    first = kind_at(9)
    with compilations() as heard:
        assert kind_at(12) == first
    assert not heard


@pytest.mark.slow
@pytest.mark.parametrize("build", [with_every_term, with_seasons])
def test_building_and_simulating_at_another_richness_compiles_nothing(build):
    assert jw.simulate(build(9), 5.0).ok
    with compilations() as heard:
        assert jw.simulate(build(11), 5.0).ok
        assert not heard
        jax.jit(lambda x: x + 1)(1)
        assert heard  # the listener does hear a compilation
