"""Choose, for each step, the cheaper of the explicit method and Rodas4."""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.equation import Equation
from jaxweb.numerics.control import when
from jaxweb.solve.explicit import kutta_step
from jaxweb.solve.rodas4 import Rodas4

# Step times |λ|. The explicit method is stable up to 2.78, but near there its error estimate holds it to short steps.
_STIFF = 1.5
_CAUTION = 3.0  # for the same estimate, the explicit method errs about this much more than Rodas4 over many steps

Shape = dict[str, Array]


def rosenbrock(equation: Equation, alive: Array, h: Array, y0: Array, jacobian: Array) -> tuple[Array, Shape]:
    """A step's error, and the shape of its path."""
    term = diffrax.ODETerm(lambda _, log_biomass, alive: equation.rate(log_biomass, alive))
    _, error, shape, _, _ = Rodas4(lambda *_: jacobian).step(term, 0.0, h, y0, alive, None, False)
    return error, shape


def fastest_mode(jacobian: Array) -> Array:
    """About the largest |λ|: the length of the longest row."""
    return jnp.sqrt(jnp.max(jacobian**2 @ jnp.ones(len(jacobian))))


class Method(NamedTuple):
    fastest: Array  # |λ|, as the last step saw it
    rate: Array  # at the end of the last step
    rate_is_current: Array

    def step(self, equation: Equation, alive: Array, h: Array, y0: Array) -> tuple[Array, Shape, "Method"]:
        def by_kutta() -> tuple[Any, ...]:
            first = when(~self.rate_is_current, lambda: equation.rate(y0, alive), self.rate)
            error, *rest = kutta_step(lambda y: equation.rate(y, alive), h, y0, first)
            return _CAUTION * error, *rest

        def by_rosenbrock() -> tuple[Array, Shape, Array, Array]:
            jacobian = equation.jacobian(y0, alive)
            return *rosenbrock(equation, alive, h, y0, jacobian), self.rate, fastest_mode(jacobian)

        explicit = h * self.fastest <= _STIFF
        error, shape, rate, fastest = lax.cond(explicit, by_kutta, by_rosenbrock)
        return error, shape, Method(jnp.where(fastest < jnp.inf, fastest, self.fastest), rate, explicit)
