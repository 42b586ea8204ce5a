"""`solver=`. The tests of extinction run with two of diffrax's solvers too."""

import json
import pickle

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxweb as jw
import oracle
from examples import CHAIN, chain, unlinked, warming_web
from jaxweb.io.study_file import read_study
from jaxweb.solve.methods.choice import parse_solver

pytestmark = pytest.mark.slow

TIMES, WINDOW = np.array([0.0, 0.3, 2.0, 20.0]), (1.0, 9.0)


def dying_chain(temperature=37.0):
    return chain(temperature=temperature, fertility=3.0, threshold=1e-4)


@pytest.mark.parametrize("solver", ["dopri8", "kvaerno3", "kencarp4", diffrax.HalfSolver(diffrax.Heun())], ids=str)
def test_deaths_saved_times_and_windows_match_scipy(solver):
    truth = oracle.solve(dying_chain(), 20)
    run = jw.simulate(dying_chain(), 20, TIMES, WINDOW, tolerance=1e-8, solver=solver)
    assert np.isfinite(truth.extinction_time).sum() == 1
    assert_allclose(run.extinction_time, truth.extinction_time, rtol=1e-5)
    assert_allclose(run.trajectory, truth.at(TIMES), rtol=1e-4)
    grid = np.linspace(*WINDOW, 8001)
    assert_allclose(run.mean_biomass, np.trapezoid(truth.at(grid), grid, axis=0) / 8, rtol=1e-3)


def test_every_solver_that_has_a_name_takes_a_step():
    with pytest.raises(ValueError, match="Choose from") as refusal:
        parse_solver("???")
    names = str(refusal.value).partition("from: ")[2].rstrip(".").split(", ")
    assert {"rodas4", "tsit5", "dopri5", "bosh3", "heun", "kvaerno5", "kencarp5", "impliciteuler"} <= set(names)
    assert [parse_solver(name).name or "rodas4" for name in names] == names


def test_an_implicit_solver_invents_no_death_in_a_stiff_web():
    """Its own interpolant can swing far below the threshold in a long step."""
    models = [warming_web(seed, temperature=10.0 * seed, mass_ratio=10.0**seed) for seed in range(4)]
    runs = jw.simulate_many(models, solver="kvaerno5")
    for run, tight in zip(runs, jw.simulate_many(models, tolerance=1e-8), strict=True):
        assert run.ok
        assert_allclose(run.extinction_time, tight.extinction_time, rtol=0.02)


def test_a_pulse_is_met_exactly():
    def harvested(web, effort):
        return unlinked(mortality=effort, initial_biomass=[1.0])

    model = jw.forced(harvested, effort=lambda t: 1e3 * ((t > 5) & (t < 5.001)))
    assert jw.simulate(model, 10, solver="tsit5").biomass[0] == pytest.approx(np.exp(-1), rel=1e-6)


@pytest.mark.parametrize(("solver", "mode"), [("tsit5", "reverse"), ("kvaerno3", "reverse"), ("kvaerno3", "forward")])
def test_derivatives_match_differences_of_scipy(solver, mode):
    def outcome(temperature, tolerance):
        run = jw.simulate(dying_chain(temperature), 20, TIMES, tolerance=tolerance, derivatives=mode, solver=solver)
        return jnp.nansum(run.extinction_time) + run.trajectory.sum()

    def true_outcome(temperature):
        truth = oracle.solve(dying_chain(temperature), 20, 1e-13)
        return np.nansum(truth.extinction_time) + truth.at(TIMES).sum()

    slope = jax.jit(jax.grad(outcome) if mode == "reverse" else jax.jacfwd(outcome))
    expected = oracle.central_difference(true_outcome, 37.0, 1e-3)
    assert slope(37.0, 1e-8) == pytest.approx(expected, rel=1e-3)
    assert slope(37.0, 3e-3) == pytest.approx(expected, rel=0.05)  # with refused steps, some of them wild


def test_an_explicit_solver_keeps_the_derivatives_of_a_stiff_chain_stable():
    def total(temperature):
        return jw.simulate(dying_chain(temperature), 20, derivatives="forward", solver="tsit5").biomass.sum()

    def true_total(temperature):
        return oracle.solve(dying_chain(temperature), 20, 1e-13).biomass.sum()

    slope = jax.jit(jax.jacfwd(total))
    for temperature in (35.0, 38.0):
        assert slope(temperature) == pytest.approx(oracle.central_difference(true_total, temperature, 1e-3), rel=0.01)


def test_a_folder_keeps_its_solver_and_one_that_names_none_has_the_default(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'preset = "warming_chain"\nt_end = 20\nsolver = "Tsit5"\n[webs]\ngenerator = "chain"\n[fixed]\nmass_ratio = 1\n'
    )
    arguments, named, unnamed = read_study(study), tmp_path / "named", tmp_path / "unnamed"
    found = jw.sweep(**arguments, out=named)
    default = jw.sweep(**arguments | {"solver": None}, out=unnamed)
    assert found.provenance["study"]["solver"] == "tsit5"
    older = json.loads((unnamed / "provenance.json").read_text())
    del older["study"]["solver"]
    (unnamed / "provenance.json").write_text(json.dumps(older))
    assert found.runs.steps[0] == jw.simulate(chain(mass_ratio=1), 20, solver="tsit5").steps != default.runs.steps[0]
    assert jw.sweep(**arguments | {"solver": diffrax.Tsit5()}, out=named).complete
    assert jw.sweep(**arguments | {"solver": "rodas4"}, out=unnamed).complete
    for solver, folder in [("dopri5", named), (None, named), ("tsit5", unnamed)]:
        with pytest.raises(ValueError, match="differs in solver"):
            jw.sweep(**arguments | {"solver": solver}, out=folder)


def test_a_solver_with_options_is_another_and_survives_pickling():
    patient = diffrax.Kvaerno5(root_find_max_steps=20)
    assert parse_solver(patient).name != parse_solver("kvaerno5").name
    assert parse_solver(pickle.loads(pickle.dumps(patient))).name == parse_solver(patient).name


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (diffrax.Euler(), "Euler cannot serve: it gives no estimate of its error"),
        ("leapfrogmidpoint", "LeapfrogMidpoint cannot serve"),
        (diffrax.SPaRK(), "SPaRK cannot serve: it is for stochastic equations"),
        (diffrax.HalfSolver(diffrax.SemiImplicitEuler()), "HalfSolver cannot serve"),
        ("reversibleheun", "ReversibleHeun cannot serve: it is unstable"),
        ("tsit", "Did you mean 'tsit5'"),
        (diffrax.Tsit5, "with its brackets"),
        (5, "solver must be a name"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused_by_name(solver, message):
    for call in (jw.simulate, lambda model, **given: jw.simulate_many([model], **given)):
        with pytest.raises((TypeError, ValueError), match=message):
            call(chain(), solver=solver)
    with pytest.raises((TypeError, ValueError), match=message):
        jw.sweep(jw.presets.warming_chain, CHAIN, solver=solver)
