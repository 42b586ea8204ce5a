"""An explicit Runge-Kutta method, for the steps that are not stiff: it needs no Jacobian and no linear solve.

Order 5, with an error estimate and an interpolant of order 4. Tsitouras (2011), Computers & Mathematics with
Applications 62, 770-775.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxweb.solve.methods.method import Interval
from jaxweb.solve.methods.stages import Weights, all_stages, combine
from jaxweb.solve.quartic import Quartic

ERROR_ORDER = 5.0
_TIMES = (0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
_A = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
)
_ERROR = (
    *(0.001780011052225777, 0.0008164344596567469, -0.007880878010261995, 0.1447110071732629),
    *(-0.5823571654525552, 0.45808210592918697, -1 / 66),
)
_HUMP = (
    *(-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902),
    *(47.37952196281928, -34.87065786149661, 2.5),
)


class ExplicitStep(NamedTuple):
    path: Quartic
    error: Array
    last_rate: Array
    fastest: Array  # the largest |λ| that it met


def tsit5_step(interval: Interval, first_rate: Array) -> ExplicitStep:
    h, y0 = interval.length, interval.y0

    def next_rate(row: Weights, conditions: list[Array], rates: list[Array]) -> Array:
        return interval.rate_under(conditions, combine([h * weight for weight in row.weights], rates, y0))

    rates = all_stages(next_rate, list(map(Weights, _A)), interval.conditions(_TIMES), [first_rate], like=y0)
    rise, last_rate = h * combine(_A[-1], rates), rates[-1]

    # The last two rates are taken at one time, so their difference is the Jacobian times that of the states.
    apart = rise - h * combine(_A[-2], rates)
    fastest = jnp.sqrt(jnp.sum((last_rate - rates[-2]) ** 2) / (jnp.sum(apart**2) + 1e-300))
    bow, skew, hump = h * first_rate - rise, 2 * rise - h * (first_rate + last_rate), h * combine(_HUMP, rates)
    path = Quartic(interval.t0, interval.t1, y0, y0 + rise, bow, skew, hump)
    return ExplicitStep(path, h * combine(_ERROR, rates), last_rate, fastest)
