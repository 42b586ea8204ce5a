"""Food-web ensembles on JAX: which species survive warming, enrichment and other change."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

# This turns on 64-bit floats. The command leaves it until there is work to do, as JAX takes a second to import.
if not sys.argv or Path(sys.argv[0]).stem != "jaxweb":
    importlib.import_module("jaxweb.numerics")

__version__ = "0.2.0"
__all__ = [
    "FoodWeb",
    "Masses",
    "Model",
    "Normal",
    "Result",
    "Run",
    "Table",
    "Term",
    "Uniform",
    "analysis",
    "cascade_webs",
    "diet_breadth_webs",
    "feeding",
    "forced",
    "lmatrix_webs",
    "load",
    "measures",
    "niche_webs",
    "plot",
    "presets",
    "protocols",
    "read_table",
    "read_web",
    "simulate",
    "simulate_many",
    "sweep",
    "terms",
    "write_web",
]

if TYPE_CHECKING:
    from jaxweb import analysis, feeding, measures, plot, presets, protocols, terms
    from jaxweb.draws import Masses, Normal, Uniform
    from jaxweb.io.table import read_table
    from jaxweb.io.webs.read import read_web
    from jaxweb.io.webs.write import write_web
    from jaxweb.model.forced import forced
    from jaxweb.model.forcing.table import Table
    from jaxweb.model.model import Model
    from jaxweb.model.term import Term
    from jaxweb.simulation.many import simulate_many
    from jaxweb.simulation.simulate import simulate
    from jaxweb.solve.run import Run
    from jaxweb.studies.result import Result, load
    from jaxweb.studies.sweep import sweep
    from jaxweb.webs.allometric import diet_breadth_webs, lmatrix_webs
    from jaxweb.webs.cascade import cascade_webs
    from jaxweb.webs.food_web import FoodWeb
    from jaxweb.webs.niche import niche_webs

# Each name is imported on first use, so that `jaxweb --help` does not wait for diffrax and pandas.
_HOMES = {
    "FoodWeb": "webs.food_web",
    "Masses": "draws",
    "Model": "model.model",
    "Normal": "draws",
    "Result": "studies.result",
    "Run": "solve.run",
    "Table": "model.forcing.table",
    "Term": "model.term",
    "Uniform": "draws",
    "cascade_webs": "webs.cascade",
    "diet_breadth_webs": "webs.allometric",
    "forced": "model.forced",
    "lmatrix_webs": "webs.allometric",
    "load": "studies.result",
    "niche_webs": "webs.niche",
    "read_table": "io.table",
    "read_web": "io.webs.read",
    "simulate": "simulation.simulate",
    "simulate_many": "simulation.many",
    "sweep": "studies.sweep",
    "write_web": "io.webs.write",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxweb' has no attribute {name!r}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxweb.{_HOMES[name]}"), name)
    return importlib.import_module(f"jaxweb.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
