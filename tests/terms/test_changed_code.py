"""Compiled code follows a user's term or preset, whatever that reads and whenever it changes."""

import jax
import numpy as np
import pytest

import jaxweb as jw
from examples import compilations, unlinked

EFFORT, TABLE, CALLS = 0.1, np.array([0.0]), []


def extra():
    return TABLE[0]


class Harvest(jw.Term):
    bycatch = 0.0

    def rate(self, now):
        CALLS.append(1)
        return -EFFORT - extra() - self.bycatch


def fished(term=Harvest):
    """It settles at 1 less the effort."""
    return unlinked(growth=1.0, self_limitation=1.0, initial_biomass=[0.5], horizon=100.0, terms=[term()])


WAYS = {
    "simulate": lambda model: jw.simulate(model).biomass[0],
    "many": lambda model: jw.simulate_many([model])[0].biomass[0],
    "sweep": lambda model: jw.sweep([model]).species["biomass"][0],
    "preset": lambda model: jw.sweep(lambda web: model, jw.FoodWeb([[0]])).species["biomass"][0],
    "fluxes": lambda model: -2 * jw.analysis.fluxes(model)[1]["other"].abs()[0] + 1,
    "jit": lambda model: jax.jit(lambda end: jw.simulate(model, end).biomass[0])(100.0),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_model_reads_a_global_when_it_runs_and_spoils_no_other(monkeypatch, way):
    old = fished()
    for effort in 0.6, 0.1:
        monkeypatch.setitem(globals(), "EFFORT", effort)
        assert [WAYS[way](model) for model in (old, fished())] == pytest.approx([1 - effort] * 2, rel=1e-4)


@pytest.mark.parametrize("edit", ["in place", "helper", "class attribute", "method"])
def test_other_edits_count_too(monkeypatch, edit):
    monkeypatch.setitem(globals(), "TABLE", np.zeros(1))
    model = fished()
    assert jw.simulate(model).biomass[0] == pytest.approx(0.9, rel=1e-4)
    if edit == "in place":
        TABLE[0] = 0.5
    elif edit == "helper":
        monkeypatch.setitem(globals(), "extra", lambda: 0.5)
    elif edit == "class attribute":
        monkeypatch.setattr(Harvest, "bycatch", 0.5)
    else:
        monkeypatch.setattr(Harvest, "rate", lambda self, now: -0.6)
    assert jw.simulate(model).biomass[0] == pytest.approx(0.4, rel=1e-4)


def test_a_closure_of_a_class_without_a_file_counts_too():
    text = "def made(box): return type('Mine', (Term,), {'rate': lambda self, now: -box['effort']})"
    names, box = {"Term": jw.Term}, {"effort": 0.1}
    exec(text, names)
    model = fished(names["made"](box))
    box["effort"] = 0.6
    assert jw.simulate(model).biomass[0] == pytest.approx(0.4, rel=1e-4)
    box["effort"] = 0.1
    assert jw.simulate(model).biomass[0] == pytest.approx(0.9, rel=1e-4)


def test_a_later_run_traces_nothing():
    jw.simulate(model := fished())
    calls = len(CALLS)
    with compilations() as heard:
        jw.simulate(model)
    assert (heard, len(CALLS)) == ([], calls)
