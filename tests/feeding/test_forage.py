import math
import threading

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feeding_oracle as oracle
import jaxweb as jw
from examples import files
from jaxweb.feeding import forage, forage_grid, watch
from jaxweb.feeding._batches import eaten_in
from jaxweb.feeding._setting import settings_of
from jaxweb.numerics.hashing import heading, split, words

# Mean eaten and its standard error in 0.04 m², by refuge and number of prey, from an independent simulation.
CHECKS = {
    0.05: {1: (0.792, 0.028), 4: (2.897, 0.049), 16: (5.966, 0.037), 64: (6.459, 0.034)},
    0.75: {1: (0.221, 0.015), 4: (0.868, 0.029), 16: (3.127, 0.049), 64: (6.030, 0.037)},
}
pytestmark = pytest.mark.optimised


@pytest.mark.parametrize(("refuge", "prey"), [(refuge, prey) for refuge in CHECKS for prey in CHECKS[refuge]])
def test_mean_eaten(refuge, prey):
    eaten, (mean, error) = forage(prey, patch_size=0.04, refuge=refuge, replicates=2000), CHECKS[refuge][prey]
    assert abs(eaten.mean() - mean) < 4 * math.hypot(error, stats.sem(eaten))


@pytest.mark.parametrize(("mass", "mean", "sd"), [(50, 4.10, 0.80), (100, 6.55, 1.08), (200, 10.53, 1.49)])
def test_maximum_rate(mass, mean, sd):
    eaten = forage(math.inf, predator_mass=mass, replicates=10_000)
    assert abs(eaten.mean() - mean) < 4 * math.hypot(sd / 100, stats.sem(eaten))
    assert eaten.std() == pytest.approx(sd, rel=0.04)


def test_counts_are_distributed_as_when_every_prey_moves_in_every_step():
    """In a patch so small that walls matter, with a predator that encounters limit more than its gut."""
    setting = {"prey": 2, "patch_size": 0.0049, "refuge": 0.3, "predator_mass": 200, "replicates": 8000, "seed": 1}
    samples = forage(**setting, duration=1200), oracle.forage(**setting, steps=1200)
    assert stats.ttest_ind(*samples).pvalue > 1e-3
    assert stats.chi2_contingency([np.bincount(np.minimum(eaten, 5)) for eaten in samples]).pvalue > 1e-3


def test_directions_are_uniform_and_independent_between_prey_and_steps():
    keys = split(np.array([7], np.uint64), np.arange(1000))
    word = jax.vmap(lambda key: words(key, jax.numpy.arange(1000)))(keys)
    x, y = map(np.asarray, heading(word))
    angle = np.asarray(word) * (2 * np.pi / 2**32)
    assert max(abs(x - np.cos(angle)).max(), abs(y - np.sin(angle)).max()) < 1e-6
    sector = np.asarray(word >> 28)
    for one, other in [(sector[1:], sector[:-1]), *((sector[:, gap:], sector[:, :-gap]) for gap in (1, 2, 256))]:
        assert stats.chisquare(np.bincount((16 * one + other).ravel())).pvalue > 1e-3


def test_a_trial_does_not_depend_on_its_company_or_on_how_its_prey_are_stored(monkeypatch):
    many = forage(600, 4, 0.2, replicates=12, seed=3)
    assert many.std() > 0
    assert forage(600, 4, 0.2, replicates=5, seed=3, workers=1).tolist() == many[:5].tolist()
    settings = settings_of(600, 4, 0.2, 100, 1, 3600, 3, np.arange(12))
    assert eaten_in(settings, np.array([7]), threading.Event()) == many[7]
    assert forage(600, 4, 0.2, replicates=12, seed=4).tolist() != many.tolist()
    monkeypatch.setattr("jaxweb.feeding._batches._ROOMS", [(2, 700)])
    # Rounding may differ, and move a prey across a cell's edge.
    assert (eaten_in(settings, np.arange(12), threading.Event()) == many).sum() >= 11


def test_a_watched_trial_follows_the_rules():
    trial = watch(16, refuge=0.3, replicate=2)
    assert trial.eaten == len(trial.meals) == forage(16, refuge=0.3, replicates=3)[2] > 0
    assert trial.refuges.sum() == 120
    assert not trial.refuges[tuple(np.minimum(trial.track[trial.meals], 19).astype(int).T)].any()
    strides = np.linalg.norm(np.diff(trial.track, axis=0), axis=1)
    inside = ((trial.track[1:] > 1e-3) & (trial.track[1:] < 20 - 1e-3)).all(axis=1)
    assert strides[inside & (strides > 0)] == pytest.approx(2.0758, rel=1e-4)
    assert not any(strides[meal : meal + 8].any() for meal in trial.meals)  # handling takes 8.2 s
    assert jw.plot.arena(trial).lines[0].get_xydata().tolist() == trial.track.tolist()


def test_every_cell_is_as_likely_a_refuge_whatever_its_neighbour():
    maps = np.array([watch(16, refuge=0.3, replicate=replicate).refuges for replicate in range(300)])
    assert stats.chi2.sf(np.sum((maps.sum(axis=0) - 90) ** 2 / 63), 400) > 1e-3
    for pairs in (maps[:, 1:] & maps[:, :-1], maps[:, :, 1:] & maps[:, :, :-1]):
        assert pairs.mean() == pytest.approx(120 * 119 / (400 * 399), abs=0.003)


def test_nothing_is_eaten_without_prey_or_outside_refuges():
    assert not forage(0, replicates=20).any()
    assert not forage(100, patch_size=0.05, refuge=1, replicates=20).any()


def test_a_design_gives_the_counts_of_forage_and_resumes(tmp_path):
    design = {"patch_size": [0.01, 0.04], "refuge": [0.1, 0.5], "replicates": 3, "seed": 2, "out": tmp_path}
    assert not forage_grid(**design, shard=(0, 2)).complete
    kept, runs = files(tmp_path), forage_grid(**design).runs
    assert kept.items() <= files(tmp_path).items()
    assert runs.groupby("patch_size")["prey"].max().tolist() == [128, 512]
    for (size, refuge, prey), trials in runs.groupby(["patch_size", "refuge", "prey"]):
        assert trials["eaten"].tolist() == forage(prey, size, refuge, replicates=3, seed=2).tolist()
    chosen = jw.load(tmp_path, where={"refuge": 0.5, "replicate": 1}).runs
    pd.testing.assert_frame_equal(chosen, runs.query("refuge == 0.5 and replicate == 1").reset_index(drop=True))
    with pytest.raises(ValueError, match="differs in seed"):
        forage_grid(**design | {"seed": 3})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prey": 2.5}, "whole number"),
        ({"prey": 10**9}, "from 0 to 16,777,216"),
        ({"refuge": 30}, "at most 1"),
        ({"patch_size": -1}, "at least 0.0001"),
        ({"predator_mass": 0}, "positive"),
        ({"replicates": 0}, "replicates"),
    ],
)
@pytest.mark.parametrize("function", [forage, forage_grid])
def test_bad_input_is_named(function, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(**{"prey": 4, "patch_size": 0.04} | change)
