import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxweb as jw
import oracle
from examples import CHAIN, chain, edited, unlinked, warming_web
from jaxweb.engines.engine import Engine
from jaxweb.protocols import Continuation


def true_jacobian(model):
    settled = oracle.chain_equilibrium(model)
    return settled[:, None] * oracle.log_jacobian(oracle.constants(model), settled) / settled


@pytest.mark.parametrize("fertility", [3, 10])  # at rest, and cycling
def test_the_chains_equilibrium_and_its_stability(fertility):
    model = chain(fertility=fertility)
    found, jacobian = jw.analysis.equilibrium(model), true_jacobian(model)
    assert_allclose(found.biomass, oracle.chain_equilibrium(model), rtol=1e-10)
    assert_allclose(found.jacobian, jacobian, rtol=1e-8, atol=1e-9)
    assert found.resilience == pytest.approx(np.linalg.eigvals(jacobian).real.max(), rel=1e-8)
    assert found.reactivity == pytest.approx(np.linalg.eigvalsh(jacobian + jacobian.T).max() / 2, rel=1e-8)

    def pressed(extra):
        return oracle.chain_equilibrium(edited(model, metabolism=model.metabolism + np.array([0, 0, extra])))

    assert_allclose(found.press[:, 2], oracle.central_difference(pressed, 0.0), rtol=1e-6)


@pytest.mark.slow
def test_only_the_living_count():
    model = warming_web(3, temperature=30)
    found, truth = jw.analysis.equilibrium(model), oracle.solve(model, 1e5, 1e-9)
    assert_allclose(found.biomass, truth.biomass, rtol=1e-5)
    assert 0 < len(found.jacobian) == np.count_nonzero(truth.biomass) < 30
    assert found.resilience == pytest.approx(np.linalg.eigvals(found.jacobian).real.max(), rel=1e-6)


def test_the_implicit_derivatives_of_biomass_and_resilience():
    def found(fertility):
        state = jw.analysis.equilibrium(chain(fertility=fertility), guess=[0.5, 0.1, 0.2])
        return state.biomass[2], state.resilience

    def expected(fertility):
        model = chain(fertility=fertility)
        return np.array([oracle.chain_equilibrium(model)[2], np.linalg.eigvals(true_jacobian(model)).real.max()])

    assert_allclose(jax.jit(jax.jacrev(found))(3.0), oracle.central_difference(expected, 3.0), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "guess"),
    [
        (chain(temperature=40, fertility=6), [0.1, 0.1, 0.1]),  # the top species starves
        (unlinked(metabolism=1e-12, initial_biomass=[1.0]), None),  # however slowly
        (unlinked(growth=1.0, initial_biomass=[1.0]), None),
    ],
)
def test_an_equilibrium_that_does_not_exist_is_no_number(model, guess):
    found = jw.analysis.equilibrium(model, guess)
    assert (bool(found.found), "none found" in repr(found)) == (False, True)
    assert np.isnan([*found.biomass, found.resilience, found.reactivity, *np.ravel(found.press)]).all()


def test_the_hopf_point_of_the_warming_chain():
    result = jw.sweep(jw.presets.warming_chain, CHAIN, protocol=Continuation("fertility", 3, 12, 10))
    ((kind, fertility, period),) = result.tipping_points[["kind", "fertility", "period"]].values
    expected = brentq(lambda x: np.linalg.eigvals(true_jacobian(chain(fertility=x))).real.max(), 3, 12)
    assert (kind, round(fertility, 2), fertility) == ("hopf", 7.84, pytest.approx(expected, rel=1e-7))
    assert period == pytest.approx(2 * np.pi / np.linalg.eigvals(true_jacobian(chain(fertility=expected))).imag.max())
    assert_allclose(result.branch.query("fertility == 12")["biomass"], oracle.chain_equilibrium(chain(fertility=12)))


def test_a_continuation_solves_with_the_options_of_its_sweep(monkeypatch):
    options = {"protocol": Continuation("fertility", 3, 4, 2), "fixed": {"temperature": 20}}
    result = jw.sweep(jw.presets.warming_chain, CHAIN, max_steps=5, **options)
    assert result.runs[["status", "continuation"]].values.tolist() == [["max_steps", "failed"]]
    assert result.branch.empty

    used, solve = set(), Engine.solve

    def noting(engine, work, *arguments):
        used.add((work.settings.method.name, float(work.settings.tolerance)))
        return solve(engine, work, *arguments)

    monkeypatch.setattr(Engine, "solve", noting)
    result = jw.sweep(jw.presets.warming_chain, CHAIN, t_end=20, solver="bosh3", tolerance=1e-5, **options)
    names, tolerances = zip(*used, strict=True)
    assert (result.runs["continuation"][0], set(names), max(tolerances)) == ("complete", {"bosh3"}, 1e-5)


def test_the_starvation_limits_of_a_batch_of_chains():
    grid, protocol = {"mass_ratio": [1, 10, 100]}, Continuation("fertility", 20, 1, 5)
    result = jw.sweep(jw.presets.warming_chain, CHAIN, grid, fixed={"temperature": 40}, protocol=protocol)
    assert result.runs["continuation"].tolist() == ["complete"] * 3
    for ratio, rows in result.tipping_points.groupby("mass_ratio"):
        m = chain(temperature=40, fertility=1, mass_ratio=ratio)
        half, most = 1 / np.diag(m.saturation, -1), np.diag(m.attack, -1) / np.diag(m.saturation, -1)
        needed = m.metabolism[1:] * half / (0.85 * most - m.metabolism[1:])
        top = needed[0] / (1 - most[0] * needed[1] / (m.growth[0] * (half[0] + needed[0])))
        assert rows[["kind", "species"]].values.tolist() == [["extinction", 2], ["extinction", 1]]
        assert_allclose(rows["fertility"] * m.growth[0] / m.self_limitation[0], [top, needed[0]], rtol=1e-6)


def test_a_branch_ends_at_a_fold():
    """Under a grazer of constant biomass, a producer with r = K = 1 collapses at a pressure of (1 + u)² / 4u."""

    def grazed(web, pressure):
        attack = pressure * np.array([[0, 0], [1, 0]])
        return jw.Model(growth=1, self_limitation=1, attack=attack, gain=0, saturation=5, hill=1, initial_biomass=1)

    result = jw.sweep(grazed, jw.FoodWeb([[0, 0], [1, 0]]), protocol=Continuation("pressure", 0.5, 3))
    assert result.tipping_points[["kind", "pressure"]].values.tolist() == [["fold", pytest.approx(1.8, rel=1e-6)]]
    assert (result.runs["continuation"][0], result.branch["pressure"].max() < 1.8) == ("ended", True)
