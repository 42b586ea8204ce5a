"""Control the error of derivatives: take them again, more tightly, until two results agree.

A step's error is judged by the run alone, and a derivative can be far less accurate than its run. A comparison serves
forward and reverse mode alike, and measures the error at the end, where it counts.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxweb.model.model import Model
from jaxweb.numerics.modules import changed
from jaxweb.solve.settings import TIGHTEST_TOLERANCE

_TIGHTER, _GENTLER, _MOST_ROUNDS = 30.0, 3.0, 4
_AGREEMENT = 0.01  # the tighter of two results is the one reported, and usually errs by far less than this
_SHARE_OF_LARGEST = 1e-3  # a smaller difference does not count, beside the other elasticities
_LEAST_ELASTICITY = 1e-4  # nor does one below this


class Round(NamedTuple):
    tolerance: float
    stir: float  # see `stirred`


def rounds(tolerance: ArrayLike) -> list[Round]:
    """At least two. The first is at this tolerance, unless that leaves no room for a tighter one."""
    first = max(float(np.asarray(tolerance)), _TIGHTER * TIGHTEST_TOLERANCE)
    tighter = [first / _TIGHTER**count for count in range(1, _MOST_ROUNDS)]
    # The stir falls more slowly than the errors do, so that each round follows it more closely than the last.
    later = [Round(one, tighter[0] / _GENTLER**count) for count, one in enumerate(tighter)]
    return [Round(first, 0.0), *(one for one in later if one.tolerance > TIGHTEST_TOLERANCE / 2)]


def stirred(model: Model, stir: ArrayLike) -> Model:
    """With each species' start raised by up to this share, each by another.

    A run that starts at rest takes long steps at any tolerance, although its derivatives move. Stirred, it moves as
    they do, and its steps follow that.
    """
    shares = (1 + np.cos(np.arange(model.richness))) / 2
    return changed(model, initial_biomass=model.initial_biomass * (1 + stir * shares))


def agree(looser: Array | np.ndarray, tighter: Array | np.ndarray) -> np.ndarray:
    """For two results of the same elasticities. Those along the last axis are of one kind. NaN agrees with nothing."""
    size = np.abs(tighter)
    largest = np.max(np.where(np.isfinite(size), size, 0.0), axis=-1, keepdims=True, initial=0.0)
    with np.errstate(invalid="ignore"):
        return np.abs(looser - tighter) <= _AGREEMENT * size + _SHARE_OF_LARGEST * largest + _LEAST_ELASTICITY
