"""Compile the C program in c/, and call it on jaxweb's models."""

import ctypes
import enum
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from ctypes import c_bool, c_double, c_int, c_long, c_void_p
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxweb as jw

SOURCES = sorted(Path(__file__).with_name("c").glob("*.c"))
OPTIMISE = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-flto", "-fno-semantic-interposition"]
LIBRARIES = ["-lsundials_cvode", "-lopenblas", "-lm"]
VECTOR_WIDTH = 4  # doubles in the vectors that gcc prefers
MAX_STEPS = 20_000_000
_ROWS = 3  # of what C finds for a run: its biomass, and the mean and the variance of that
THERMAL_CONSTANTS = ("growth", "metabolism", "self_limitation", "attack", "saturation")  # in the order of c/web.h
_BY_SPECIES = ("growth", "metabolism", "mortality", "self_limitation", "interference", "log_threshold", "log_start")
_LINK = np.dtype(
    [("consumer", c_int), ("resource", c_int), ("attack", c_double), ("gain", c_double), ("saturation", c_double)]
)
_PROBE = """
#include <cvode/cvode.h>
#include <f77blas.h>
int main(void) { _Static_assert(SUNDIALS_VERSION_MAJOR == 6, "another version"); }
"""


class Method(enum.IntEnum):
    DORMAND_PRINCE = 0
    BDF = 1

    @property
    def label(self) -> str:
        return "CVODE" if self is Method.BDF else "Dormand-Prince"


class Climate(ctypes.Structure):
    """Seasons and a trend in kelvin, for a model whose constants are those of the mean. See c/web.h."""

    _fields_ = (
        *((name, c_double) for name in ("mean", "swing", "trend")),
        ("slope", c_double * len(THERMAL_CONSTANTS)),
    )


class _Web(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("richness", "link_count", "padded")),
        ("drop_starving", c_bool),
        ("hill", c_double),
        *((name, c_void_p) for name in (*_BY_SPECIES, "links")),
        ("climate", ctypes.POINTER(Climate)),
    )


class _Task(ctypes.Structure):
    _fields_ = (
        ("method", c_int),
        ("max_steps", c_long),
        *((name, c_double) for name in ("tolerance", "window_start", "t_end")),
    )


class Outcome(NamedTuple):
    """One run, under the names that `jw.Run` uses. All is NaN if it failed."""

    biomass: np.ndarray
    mean_biomass: np.ndarray | None = None
    var_biomass: np.ndarray | None = None
    unreliable: bool = False


def missing_tools() -> str | None:
    """What this machine lacks to build the program, or None."""
    remedy = "On Debian 12: apt-get install gcc libsundials-dev libopenblas-dev"
    if not shutil.which("gcc"):
        return f"The C program needs gcc, which is not on the PATH. {remedy}"
    with tempfile.TemporaryDirectory() as folder:
        command = ["gcc", "-x", "c", "-", "-o", "probe", *LIBRARIES]
        if subprocess.run(command, input=_PROBE, text=True, cwd=folder, capture_output=True).returncode:
            return f"The C program needs SUNDIALS 6 and OpenBLAS with their headers, and gcc cannot find both. {remedy}"
    return None


@functools.cache
def _compiled() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["gcc", *OPTIMISE, "-Wall", "-fPIC", "-c", *SOURCES], cwd=folder, check=True)
        # Without -ffast-math here, or loading the library would change the rounding of tiny numbers for jaxweb too.
        objects, library = sorted(Path(folder).glob("*.o")), Path(folder, "program.so")
        subprocess.run(["gcc", "-shared", "-flto", *objects, "-o", library, *LIBRARIES], check=True)
        program = ctypes.CDLL(str(library))
    program.openblas_set_num_threads(1)
    program.solve_all.restype = None
    return program


def _links(model: jw.Model) -> np.ndarray:
    consumer, resource = np.nonzero(model.attack)
    constants = [np.asarray(matrix)[consumer, resource] for matrix in (model.attack, model.gain, model.saturation)]
    return np.rec.fromarrays([consumer, resource, *constants], dtype=_LINK)


def _padded_rows(model: jw.Model) -> np.ndarray:
    """A row for each of _BY_SPECIES."""
    own = [model.growth, model.metabolism, model.mortality, model.self_limitation, model.interference]
    rows = np.array([*own, np.log(model.threshold), np.log(model.initial_biomass)])
    return np.pad(rows, ((0, 0), (0, -len(model.growth) % VECTOR_WIDTH)))


class Batch:
    """Models without terms, laid out once as C reads them, so that `solve` spends its time in C."""

    def __init__(self, models: Sequence[jw.Model], climates: Sequence[Climate] | None = None) -> None:
        self._program = _compiled()
        # C is given only addresses, so the arrays must be kept alive here.
        self._arrays = [(_padded_rows(model), _links(model)) for model in models]
        self._webs = (_Web * len(models))()
        for index, (model, (rows, links)) in enumerate(zip(models, self._arrays, strict=True)):
            self._webs[index] = _Web(
                richness=len(model.growth),
                link_count=len(links),
                padded=rows.shape[1],
                drop_starving=model.drop_starving,
                hill=float(model.hill),
                links=links.ctypes.data,
                climate=ctypes.pointer(climates[index]) if climates else None,
                **{name: row.ctypes.data for name, row in zip(_BY_SPECIES, rows, strict=True)},
            )
        self._ends = np.cumsum([_ROWS * web.richness for web in self._webs])

    def solve(self, method: Method, tolerance: float, t_end: float, window_start: float | None = None) -> list[Outcome]:
        """A window lasts from `window_start` to the end. Its statistics hold for the species that survive."""
        task = _Task(method, MAX_STEPS, tolerance, t_end if window_start is None else window_start, t_end)
        found, ok = np.zeros(self._ends[-1]), np.zeros(len(self._webs), bool)
        self._program.solve_all(len(self._webs), self._webs, ctypes.byref(task), found.ctypes, ok.ctypes)
        runs = np.split(found, self._ends[:-1])
        for failed in np.flatnonzero(~ok):
            runs[failed][:] = np.nan
        by_field = [run.reshape(_ROWS, -1) for run in runs]
        return [Outcome(rows[0]) if window_start is None else Outcome(*rows) for rows in by_field]
