"""The sampler, against sums over a dense grid of a closed form."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxweb as jw

pytestmark = pytest.mark.optimised
WEB = jw.FoodWeb(np.zeros((1, 1)), species=["alga"])
TIMES, RANGES = np.linspace(0.5, 6, 12), {"growth": (-2, 3), "capacity": (0.2, 20)}


def logistic(web, growth, capacity, mirrored, most, cliff):
    """Arrays in `fixed` are data, so all these tests share one compilation."""
    growth = jnp.where(mirrored, jnp.abs(growth), growth)
    return jw.Model(
        growth=jnp.where(growth > most, jnp.nan, growth) * np.ones(1),
        self_limitation=np.ones(1) / capacity,
        attack=np.zeros((1, 1)),
        gain=0,
        initial_biomass=jnp.where(growth > cliff, 1e-30, 0.02),
        threshold=1e-40,
    )


def closed_form(growth, capacity, times=TIMES):
    return growth * capacity / (1 + (growth * capacity / 0.02 - 1) * np.exp(-growth * times))


def fixed(mirrored=False, most=9.0, cliff=9.0):
    return {"mirrored": np.array(mirrored), "most": np.array(most), "cliff": np.array(cliff)}


def observations(sd=0.2):
    biomass = closed_form(0.9, 3) * np.exp(np.random.default_rng(0).normal(0, sd, len(TIMES)))
    return pd.DataFrame({"time": TIMES, "species": "alga", "biomass": biomass})


def sample(ranges=RANGES, given=None, sd=0.2, **options):
    return jw.analysis.posterior(logistic, WEB, observations(sd), ranges, fixed=given or fixed(), **options)


@pytest.fixture(scope="module")
def posterior():
    return sample(draws=1000)


def on_a_grid(prior):
    """Flat arrays of growth, capacity, the sum of squares, and the posterior's weight."""
    growth, capacity = (axis.ravel() for axis in np.meshgrid(np.linspace(0.5, 1.5, 300), np.linspace(0.2, 20, 1500)))
    squares = (np.log(closed_form(growth[:, None], capacity[:, None]) / observations()["biomass"].values) ** 2).sum(1)
    weight = prior(growth, capacity) * squares ** (-len(TIMES) / 2)
    return growth, capacity, squares, weight / weight.sum()


def assert_follows(posterior, grid):
    """Each mean, and the share of the grid's weight under some quantiles, within four standard errors."""
    *arguments, _, weight = grid
    for (name, row), values in zip(posterior.table.iterrows(), arguments, strict=True):
        mean = weight @ values
        assert row["mean"] == pytest.approx(mean, abs=4 * row["sd"] / np.sqrt(row["ess"]))
        assert row["sd"] == pytest.approx(posterior.draws[name].std(), rel=1e-3)
        # The capacity's tail is so long that its own SD varies by a quarter from seed to seed.
        logs = np.log(values)
        spread = np.sqrt(weight @ (logs - weight @ logs) ** 2)
        assert np.log(posterior.draws[name]).std() == pytest.approx(spread, rel=0.12)
        for share, found in (0.025, row["low"]), (0.5, posterior.draws[name].median()), (0.975, row["high"]):
            assert weight @ (values < found) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / row["ess"]))


def test_it_matches_a_dense_grid(posterior):
    grid = growth, capacity, squares, weight = on_a_grid(lambda growth, capacity: 1 / capacity)
    assert_follows(posterior, grid)
    covariance = np.cov(growth, capacity, aweights=weight)
    assert posterior.draws.corr().iloc[0, 1] == pytest.approx(
        covariance[0, 1] / np.sqrt(covariance.diagonal().prod()), abs=0.06
    )
    assert (posterior.sigma**2).mean() == pytest.approx(weight @ squares / (len(TIMES) - 2), rel=0.05)
    assert (posterior.converged, posterior.divergences, posterior.failed_solves) == (True, 0, 0)


def test_priors_apply_to_the_arguments_themselves_and_sampling_stops_once_it_is_enough():
    posterior = sample(priors={"growth": jw.Normal(0.85, 0.03), "capacity": jw.Uniform(1, 10)})
    within = lambda growth, capacity: stats.norm.pdf(growth, 0.85, 0.03) * (capacity > 1) * (capacity < 10)  # noqa: E731
    assert_follows(posterior, on_a_grid(within))
    assert posterior.table["ess"].min() >= 400
    assert posterior.table["r_hat"].max() < 1.01
    assert len(posterior.draws) < 4000


def test_the_bands_are_those_of_the_closed_form(posterior):
    bands = posterior.predict([0, 3, 8], draws=1000)
    assert bands[["time", "species", "failed"]].values.tolist() == [[0, "alga", 0], [3, "alga", 0], [8, "alga", 0]]
    growth, capacity, squares, weight = on_a_grid(lambda growth, capacity: 1 / capacity)
    for _, row in bands[1:].iterrows():
        biomass = closed_form(growth, capacity, row["time"])
        assert_allclose([weight @ (biomass < row[end]) for end in ("low", "high")], [0.025, 0.975], atol=0.025)
        assert weight @ (biomass < row["median"]) == pytest.approx(0.5, abs=0.08)
        for end, share in ("observed_low", 0.025), ("observed_high", 0.975):
            below = stats.t.cdf(np.log(row[end] / biomass) / np.sqrt(squares / len(TIMES)), len(TIMES))
            assert weight @ below == pytest.approx(share, abs=0.015)


def test_predictions_count_time_as_the_observations_do():
    dated = observations(0.02).assign(time=TIMES + 1987)
    found = jw.analysis.posterior(logistic, WEB, dated, RANGES, fixed=fixed(), start=1987)
    assert_allclose(
        found.predict([1987, 1990])[["time", "median"]], [[1987, 0.02], [1990, closed_form(0.9, 3, 3)]], 0.03
    )
    assert found.predict(draws=2)["time"].iloc[[0, -1]].tolist() == [1987, 1993]
    with pytest.raises(ValueError, match="from 1987 on"):
        found.predict([0, 3])


def test_a_sweep_takes_whole_rows_of_the_draws(posterior):
    def plain(web, growth, capacity, start):
        return jw.Model(growth=[growth], self_limitation=1 / capacity, attack=[[0]], gain=0, initial_biomass=start)

    draws = [posterior.draws, {"start": jw.Uniform(0.02, 0.020001)}]
    runs = jw.sweep(plain, WEB, t_end=3, draws=draws, replicates=100).runs
    assert len(runs.merge(posterior.draws.drop_duplicates(), on=["growth", "capacity"])) == 100
    assert runs["growth"].nunique() > 90
    assert_allclose(runs["total_biomass"], closed_form(runs["growth"], runs["capacity"], 3), rtol=0.01)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ announces its next version
def test_the_draws_convert_to_arviz(posterior):
    import arviz

    converted = posterior.to_arviz()
    assert float(arviz.rhat(converted)["growth"]) == pytest.approx(posterior.table.loc["growth", "r_hat"])
    assert_allclose(converted.posterior["capacity"].sel(chain=2), posterior.draws.loc[2, "capacity"])
    assert converted.sample_stats["diverging"].shape == (4, 1000)


@pytest.mark.parametrize(
    ("given", "message", "count"),
    [
        (fixed(mirrored=True), "The chains disagree on growth", None),
        (fixed(most=0.95), "met a run that failed", "failed_solves"),
        (fixed(cliff=0.95), "moves diverged", "divergences"),
    ],
)
def test_trouble_is_reported(given, message, count, recwarn):
    posterior = sample(given=given, draws=100)
    assert [str(warning.message) for warning in recwarn] == list(posterior.warnings)
    assert not posterior.converged
    assert message in repr(posterior)
    if count:
        assert getattr(posterior, count) > 0
        assert posterior.draws["growth"].max() <= 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"growht": jw.Normal(1, 1)}}, "Did you mean 'growth'"),
        ({"priors": {"growth": (1, 2)}}, "must be a Normal or a Uniform"),
        ({"priors": {"capacity": jw.Uniform(30, 40)}}, "allows no value in its range"),
        ({"chains": 1}, "chains must be from 2"),
        ({"acceptance": 95}, "between 0 and 1"),
        ({"sd": 0}, "add noise"),
        ({"given": fixed(most=-9.0)}, "No start gave a run that succeeded"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sample(**options)
