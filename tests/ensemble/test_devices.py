"""What can be shown of GPUs without one."""

import functools
import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jaxweb.ensemble import engines, workers
from jaxweb.ensemble.lanes import in_lanes
from jaxweb.solve.block import Engine
from jaxweb.solve.stack import solve_stack
from numpy.testing import assert_allclose

import jaxweb as jw
from examples import random_model
from jaxweb.model.padding import pad
from jaxweb.numerics.stacks import stack
from jaxweb.solve.settings import parse_settings

OPTIONS = {"times": np.linspace(0, 100, 41), "window": (20, 90), "tolerance": 1e-3}


class Gpu(SimpleNamespace):
    platform, __hash__ = "gpu", object.__hash__

    def memory_stats(self):
        return {"bytes_limit": self.memory}


def test_lanes_suit_the_device_and_its_memory():
    def lanes(cores, memory, species):
        return engines.lanes_for(Gpu(core_count=cores, memory=int(memory)), 3 * species**2)

    assert lanes(20, 4e9, 32) < lanes(108, 4e9, 32) == lanes(108, 60e9, 32)
    assert lanes(108, 60e9, 512) < lanes(108, 60e9, 128) < lanes(108, 60e9, 32)
    assert lanes(108, 1e9, 128) < lanes(108, 60e9, 128)
    assert lanes(108, 1e9, 4096) == 1


@pytest.mark.parametrize(("cores", "gpus", "threads"), [(1, 4, 4), (6, 4, 6), (64, 4, 8)])
def test_every_gpu_gets_a_thread(monkeypatch, cores, gpus, threads):
    monkeypatch.setattr(workers, "usable_cores", lambda: cores)
    monkeypatch.setattr(workers, "usable_devices", lambda: [Gpu()] * gpus)
    assert workers.parse_workers(None) == threads


@pytest.fixture
def room_for(monkeypatch):
    """Start with 12 lanes, on a device that holds fewer."""
    many_lanes = engines.many_lanes

    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes.")

    def limit(most):
        monkeypatch.setenv("JAXWEB_LANES", "12")
        monkeypatch.setattr(engines, "_found_to_fit", {})
        monkeypatch.setattr(
            engines, "many_lanes", lambda n, of: many_lanes(n, of) if n <= most else Engine(exhausted, of)
        )

    return limit


def test_lanes_are_halved_until_they_fit_and_give_the_runs_of_a_cpu(room_for):
    models = [random_model(seed, 4) for seed in range(14)]
    expected = jw.simulate_many(models, 100, **OPTIONS)
    room_for(3)
    with pytest.warns(UserWarning, match="ran out of memory") as warned:
        found = jw.simulate_many(models, 100, workers=1, **OPTIONS)
    assert [str(warning.message)[-3:] for warning in warned] == [" 6.", " 3."]
    for run, other in zip(found, expected, strict=True):
        for name in ("biomass", "extinction_time", "trajectory", "mean_biomass"):
            assert_allclose(getattr(run, name), getattr(other, name), rtol=1e-9)


def test_a_device_without_room_for_one_lane_says_so(room_for):
    room_for(0)
    with pytest.warns(UserWarning, match="ran out"), pytest.raises(MemoryError, match="lacks the memory"):
        jw.simulate_many([random_model(0, 4)], 100)


def host_calls(function, *arguments):
    """What the function, lowered for CUDA, calls outside the device's own libraries."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    calls = re.findall(r"stablehlo\.(?:custom_call @|(?=infeed|outfeed|send|recv))(\w+)", text)
    return [call for call in calls if not call.startswith("cu")]


def test_the_check_for_host_calls_can_fail():
    def calling(x):
        return jax.lax.while_loop(lambda x: x < 3, lambda x: jax.pure_callback(np.exp, x, x), x)

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|backend cpu"):
        host_calls(calling, np.zeros(()))


@pytest.mark.parametrize("richness", [30, 100])  # the larger uses the device's LU
def test_the_ensemble_kernel_lowers_for_cuda(richness):
    def export(*arguments):
        raise StopIteration(host_calls(functools.partial(in_lanes, 256), *arguments))

    settings = parse_settings(100, **OPTIONS, max_steps=10**6)
    with pytest.raises(StopIteration) as exported:
        solve_stack(stack([pad(random_model(0, richness))]), settings, Engine(export, 256))
    assert exported.value.value == []


def test_a_batch_of_gradients_lowers_for_cuda():
    (web,) = jw.niche_webs(1)

    def outcome(temperature):
        run = jw.simulate(jw.presets.warming_web(web, temperature, mass_ratio=100), 100, **OPTIONS)
        return run.biomass.sum() + run.trajectory.sum() + run.mean_biomass.sum()

    assert host_calls(jax.vmap(jax.grad(outcome)), np.linspace(0, 40, 64)) == []
