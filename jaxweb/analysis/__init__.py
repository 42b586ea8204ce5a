"""Why a model behaves as it does: equilibria, fluxes, sensitivities and calibration."""

from jaxweb.analysis._calibration import Fit, calibrate
from jaxweb.analysis._elasticities import elasticities
from jaxweb.analysis._fluxes import Fluxes, fluxes
from jaxweb.analysis._global import morris, sobol
from jaxweb.analysis._trees import tree
from jaxweb.simulation.equilibrium import Equilibrium, equilibrium

__all__ = [
    "Equilibrium",
    "Fit",
    "Fluxes",
    "calibrate",
    "elasticities",
    "equilibrium",
    "fluxes",
    "morris",
    "sobol",
    "tree",
]
