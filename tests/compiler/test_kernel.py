"""What a kernel does around its operations: tracing, results, the fallback, and other processors."""

import platform
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxweb as jw
from examples import warming_web
from jaxweb.compiler.cpu import HOST, Cpu, optimise
from jaxweb.compiler.kernel import FallbackWarning, Kernel, OnlyIf, Program
from jaxweb.compiler.records import Memory, Records, addresses


def each(function, rows, shared=None):
    return Kernel(function).map(shared, rows, Memory(HOST), usual_length=8)[0]


def test_a_kernel_is_traced_once_for_each_shape_and_each_leaf_that_is_no_array():
    traces = []

    @Kernel
    def scaled(factor, x):
        traces.append((factor, len(x)))
        return (factor * x.sum(),)

    def total(given):
        return scaled.map(given[0], np.ones((1, given[1])), Memory(HOST), usual_length=8)[0][0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, [(1, 2), (1, 2), (1, 3), (1, 3), (2, 3), (True, 3)])) == [2, 2, 3, 3, 6, 3]
    assert len(traces) == 4


def test_a_changed_global_gives_new_code():
    table = np.arange(100.0)
    for _ in range(2):
        table[57] += 1
        assert_array_equal(each(lambda _, x: (x + table,), np.zeros((1, 100)))[0], table)


@pytest.mark.parametrize("sine", [jnp.sin, lambda x: jnp.exp(1j * x).imag], ids=["compiled", "by jax"])
@pytest.mark.filterwarnings("ignore:jaxweb's compiler lacks numbers of type complex128")
def test_a_result_is_written_only_if_its_condition_holds(sine):
    rows, results = Records.of(np.array([1.0, -2.0, 3.0]), is_stack=True), Records.of(np.full(3, 9.0), is_stack=True)
    program = Kernel(lambda x: (OnlyIf(x > 0, sine(x)),)).program(rows.outline, usual_length=8)
    program.run(HOST, addresses(rows), addresses(results))
    assert_allclose(results.stack, [np.sin(1), 9, np.sin(3)])


def test_what_the_compiler_lacks_is_named_and_runs_by_jax():
    with pytest.warns(FallbackWarning, match="lacks eigh, so this model runs by jax.jit on the host"):
        assert_allclose(each(lambda _, x: (jnp.linalg.eigvalsh(x),), np.diag([3.0, 1.0])[None]), [[1, 3]])


def test_printing_is_not_dropped(capsys):
    with pytest.warns(FallbackWarning, match="lacks debug"):
        each(lambda _, x: (jax.debug.print("seen {}", x) or x,), np.array([7]))
    jax.effects_barrier()
    assert capsys.readouterr().out == "seen 7\n"


def test_large_arrays_are_not_on_the_stack():
    """A thread's stack is only 512 kB on macOS."""
    found, before = [], threading.stack_size(512 * 1024)
    try:
        thread = threading.Thread(
            target=lambda: found.append(each(lambda _, x: (jnp.cumsum(x)[-1],), np.ones((1, 10**6))))
        )
        thread.start()
    finally:
        threading.stack_size(before)
    thread.join()
    assert found == [[10**6]]


def test_a_kernel_leaves_the_processors_rounding_as_it_was():
    each(lambda _, x: (x,), np.ones(1))
    assert np.float64(1e-308) / 1e3 > 0


@pytest.fixture(scope="module")
def solver():
    """The solver's program."""
    calls, run = [], Program.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Program, "run", lambda *given: (calls.append(given[0]), run(*given)))
        jw.simulate(warming_web(0, 7), window=(1, 2))
    return calls[0]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize("name", ["haswell", "x86-64"], ids=["AVX2", "SSE2"])
def test_an_older_processor_gives_the_same_run(name, monkeypatch):
    expected, cpu, run = jw.simulate(warming_web(0, 7), window=(1, 2)), Cpu(HOST.triple, name, ""), Program.run
    monkeypatch.setattr(Program, "run", lambda self, _, *columns: run(self, cpu, *columns))
    found = jw.simulate(warming_web(0, 7), window=(1, 2))
    assert_allclose([found.biomass, found.mean_biomass], [expected.biomass, expected.mean_biomass], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("triple", "name"),
    [
        ("aarch64-unknown-linux-gnu", "neoverse-n1"),
        ("arm64-apple-darwin", "apple-m1"),
        ("x86_64-pc-windows-msvc-elf", "znver3"),
    ],
)
def test_the_solver_compiles_for_other_systems_and_calls_only_their_c_library(triple, name, solver):
    cpu = Cpu(triple, name, "")
    module = llvm.parse_assembly(solver.source(cpu.machine(8, True))[0])
    optimise(module, target := cpu.target())
    assert set(re.findall(r"\s(?:bl|callq|movabsq)\s+\$?_?([a-z_]\w+)", target.emit_assembly(module))) <= {
        "pow",
        "_chkstk",
    }
