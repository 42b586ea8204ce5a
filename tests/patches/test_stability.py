"""Instabilities that dispersal makes or damps. Each run starts close to rest, where long steps would keep it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
import patches_oracle
from jaxweb.numerics.growth import growing_speed

pytestmark = pytest.mark.optimised

PLACES = np.array([[0, 0], [0.3, 0], [0.6, 0], [0.9, 0], [1.2, 0]])
REACH = 0.4


def interfering(web, start=1.0, capacity=10.0916, interference=0.5846):
    """A pair that is stable on one patch. Where the predator moves far more than its prey, they form a pattern."""
    rates = {"growth": [1, 0], "self_limitation": jnp.array([1 / capacity, 0]), "metabolism": [0, 0.3372]}
    feeding = {"attack": np.eye(2, k=-1), "gain": 2.7749, "saturation": 1, "hill": 1}
    rest = np.array([0.38438843, 3.04240498])
    return jw.Model(**rates, **feeding, interference=[0, interference], initial_biomass=start * rest)


def waving(web, start=1.0):
    """Three species at rest at 1. Where the last one moves fast, a standing wave grows."""
    effects = np.array([[0.6, 0.6, -1.4], [-1.2, -0.3, 0.3], [1.4, -0.7, -2.0]])
    links = {"gain": np.maximum(effects, 0), "attack": np.maximum(-effects, 0).T}
    return jw.Model(growth=-effects.sum(axis=1), **links, hill=1, initial_biomass=start * np.ones(3))


def nudged(patches, size):
    return {"start": list(1 + size * np.cos(np.arange(patches) ** 2))}


def ring(patches):
    """Only neighbours are within reach."""
    turns = 2 * np.pi * np.arange(patches) / patches
    return 0.15 / np.sin(np.pi / patches) * np.column_stack([np.cos(turns), np.sin(turns)])


def on(places, preset, emigration, **more):
    return jw.metacommunity(preset, None, jw.Landscape(places), emigration=emigration, reach=REACH, loss=0, **more)


def by_scipy(places, model, local_at, emigration, times, response=None):
    shares = patches_oracle.arriving(places, [REACH] * len(emigration), 0)
    return patches_oracle.solve(local_at, np.asarray(model.initial_biomass), shares, emigration, times, response)


@pytest.mark.parametrize(("patches", "response"), [(5, None), (5, 0.1), pytest.param(30, None, marks=pytest.mark.slow)])
def test_a_turing_pattern_forms(patches, response):
    emigration = np.array([0.01, 2.0531]) * (1 if response is None else 2)
    model = on(ring(patches), interfering, emigration, response=response, by_patch=nudged(patches, 1e-3))
    local = [oracle.constants(interfering(None))] * patches
    expected = by_scipy(ring(patches), model, lambda _: local, emigration, [0, 1000], response)[-1]
    assert np.ptp(expected[:, 0]) > 0.3
    assert_allclose(jw.simulate(model, 1000).biomass, expected, rtol=0.02)
