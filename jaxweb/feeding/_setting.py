"""The numbers that describe foraging trials. Traits are those of Li, Brose, Meyer and Rall (2017), PeerJ 5: e2993."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxweb.checks import real_number, whole_number
from jaxweb.draws import stream
from jaxweb.model.arguments import Quantity
from jaxweb.numerics.hashing import split

MOST_PREY = 2**24
_MOST_MOVES = 10**12  # in a trial, which cannot be interrupted
_LIMITS = {
    "patch_size": Quantity("m²", least=1e-4, most=10_000),  # 32-bit positions resolve 0.01 mm in the largest
    "refuge": Quantity("a share of the patch", least=0, most=1),
    "predator_mass": Quantity("mg", positive=True),
    "prey_mass": Quantity("mg", positive=True),
}


class Setting(NamedTuple):
    """Of one trial, or stacked."""

    key: Any
    prey: Any
    everywhere: Any  # whether the predator finds prey wherever it goes
    steps: Any  # of 1 s
    side: Any  # L [cm]
    cells: Any  # along a side
    refuges: Any  # cells
    prey_speed: Any  # [cm / s]
    predator_speed: Any
    meal: Any  # [mg]
    gut: Any  # G [mg]
    digestion: Any  # D [mg / s]
    handling: Any  # Th [s]
    success: Any  # S


def settings_of(
    prey: float,
    patch_size: float,
    refuge: float,
    predator_mass: float,
    prey_mass: float,
    duration: int,
    seed: int,
    replicates: np.ndarray,
) -> Setting:
    """A stack of these replicates. A trial's random numbers follow from the seed, its own values and its replicate."""
    given = dict(zip(_LIMITS, (patch_size, refuge, predator_mass, prey_mass), strict=True))
    values = [real_number(name, value) for name, value in given.items()]
    for (name, limits), value in zip(_LIMITS.items(), values, strict=True):
        limits.check(name, np.array([value]))
    patch_size, refuge, predator_mass, prey_mass = values
    everywhere = isinstance(prey, float) and prey == math.inf
    count = 0 if everywhere else whole_number("prey", prey, 0, MOST_PREY)
    steps = whole_number("duration", duration, 1, min(10**9, _MOST_MOVES // max(count, 1)))
    place = [count, everywhere, *(int(np.float32(value).view(np.uint32)) for value in values)]
    key = stream(whole_number("seed", seed, 0), "forage", *map(int, place)).integers(2**64, size=1, dtype=np.uint64)
    side = round(100 * math.sqrt(patch_size), 6)
    cells, fit = math.ceil(side), predator_mass / prey_mass / 100
    one = Setting(
        key=split(key, replicates),
        prey=count,
        everywhere=everywhere,
        steps=steps,
        side=np.float32(side),
        cells=cells,
        refuges=round(refuge * cells**2),
        prey_speed=np.float32(0.546 * prey_mass**0.29),
        predator_speed=np.float32(0.546 * predator_mass**0.29),
        meal=prey_mass,
        gut=0.5 * predator_mass**0.434,
        digestion=5e-5 * predator_mass**0.75,
        handling=37.504 * predator_mass**-0.33 * prey_mass**0.173,
        success=0.1 * fit * math.exp(1 - fit),
    )
    return Setting(*(np.full(len(replicates), value) for value in one))
