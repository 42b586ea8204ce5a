import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxweb.numerics import prediction

SEEN = prediction.BENDS + 2


@jax.jit
def ahead(seen, most, tolerance):
    """How many entries it goes on from these, and where it arrives."""
    drifts = (seen[1:] - seen[:-1])[::-1]
    bends = drifts[:-1] - drifts[1:]
    weights = prediction.recurrence(bends)
    found = prediction.predicted(weights, bends, most, tolerance / prediction.misfit(weights, bends), np.inf)
    return found.entries, seen[-1] + found.entries * drifts[0] + found.weights @ bends[: prediction.MODES]


def sequence(multipliers, seed):
    random = np.random.default_rng(seed)
    start, drift, *modes = random.normal(size=(2 + len(multipliers), 8)) + 1j * random.normal(size=(1, 8))

    def at(number):
        return np.real(
            start + number * drift / 100 + sum(m * r**number for m, r in zip(modes, multipliers, strict=True))
        )

    return at


@given(st.floats(0.9, 0.995), st.floats(-0.8, 0.8), st.floats(0.3, 3), st.integers(0, 100))
def test_a_drift_and_decaying_modes_are_continued_far_and_rightly(slow, fast, angle, seed):
    at = sequence([slow, fast, 0.9 * np.exp(1j * angle)], seed)
    entries, found = ahead(np.array([at(number) for number in range(SEEN)]), 300.0, 1e-7)
    assert entries == 300
    assert_allclose(found, at(SEEN - 1 + 300), atol=300 * 1e-7)


def test_a_growing_mode_is_followed_only_until_it_has_trebled():
    at = sequence([1.02], 0)
    entries, found = ahead(np.array([at(number) for number in range(SEEN)]), 1e4, 1e-6)
    assert entries == np.floor(np.log(3) / np.log(1.02))
    assert_allclose(found, at(SEEN - 1 + int(entries)), atol=1e-6)


@given(st.integers(0, 100))
def test_noise_is_not_continued(seed):
    assert ahead(np.random.default_rng(seed).normal(size=(SEEN, 8)), 100.0, 1e-3)[0] == 0
