"""Rodas4, as a diffrax solver."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxweb.numerics.matrices import factor
from jaxweb.solve.cubic import Cubic

# The coefficients of Hairer and Wanner's RODAS. Stage i solves
#     (I - γ h J) k_i = γ (h f(t + α_i h, y + Σ a_ij k_j) + Σ c_ij k_j + γ_i h² ∂f/∂t).
_GAMMA = 0.25
_ALPHAS = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_GAMMAS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _A5,
    (*_A5, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_BOW = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_SKEW = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)
_CHECKED = np.array([0.3, 0.8])  # fractions of a step


def _combine(weights: Sequence[float], stages: Sequence[Array], start: Any = 0.0) -> Array:
    return sum((weight * stage for weight, stage in zip(weights, stages, strict=False)), start)


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """A Rosenbrock method for stiff equations whose state is one vector: no Newton iteration, one matrix a step.

    Order 4, L-stable and stiffly accurate, with an error estimate and an interpolant of order 3. Hairer and Wanner
    (1996), Solving Ordinary Differential Equations II, section IV.7.

    Args:
        jacobian: `jacobian(y, args)` of an equation that does not depend on time. By default both derivatives of the
            equation, by state and by time, come from automatic differentiation.
        drift: `drift(y, args)`, the derivative by time that goes with `jacobian` if the equation does depend on it.
            With it, the error estimate covers the interpolant too.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = Cubic

    jacobian: Callable[[Array, Any], Array] | None = None
    drift: Callable[[Array, Any], Array] | None = None

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, Array, dict[str, Array], None, Any]:
        h = terms.contr(t0, t1)

        def change(fraction: Any, y: Array) -> Array:
            return h * terms.vf(t0 + fraction * (t1 - t0), y, args)

        if self.jacobian is None:
            drift, jacobian = jax.jacfwd(change, argnums=(0, 1))(0.0, y0)
        else:
            drift = 0.0 if self.drift is None else h * h * self.drift(y0, args)
            jacobian = h * self.jacobian(y0, args)
        solve = factor(jnp.eye(len(y0)) - _GAMMA * jacobian)

        stages: list[Array] = []
        for alpha, gamma, a, c in zip(_ALPHAS, _GAMMAS, _A, _C, strict=True):
            y = _combine(a, stages, y0)
            stages.append(solve(_GAMMA * _combine(c, stages, change(alpha, y) + gamma * drift)))
        y1, error = y + stages[-1], stages[-1]
        shape = {"y0": y0, "y1": y1, "bow": _combine(_BOW, stages), "skew": _combine(_SKEW, stages)}
        if self.drift is not None:
            # A stiff component that tracks a forcing ends any step in the right place, however it errs on the way.
            path = Cubic(t0, t1, **shape)
            inside = jax.vmap(lambda at: solve(_GAMMA * (change(at, path.at(at)) - path.slope(at))))(_CHECKED)
            error = jnp.maximum(jnp.abs(error), jnp.max(jnp.abs(inside), axis=0))
        return y1, error, shape, None, diffrax.RESULTS.successful
