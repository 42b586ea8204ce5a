"""Choose, for each step, the cheaper of the explicit method and Rodas4."""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxweb.model.extended import AnyEquation
from jaxweb.numerics.control import when
from jaxweb.solve.explicit import kutta_step
from jaxweb.solve.rodas4 import Rodas4
from jaxweb.solve.stops import Piece

# Step times |λ|. The explicit method is stable up to 2.78, but near there its error estimate holds it to short steps.
_STIFF = 1.5
_CAUTION = 3.0  # for the same estimate, the explicit method errs about this much more than Rodas4 over many steps

Shape = dict[str, Array]


def rosenbrock(equation: AnyEquation, alive: Array, h: Array, y0: Array, jacobian: Array) -> tuple[Array, Shape]:
    """A step's error, and the shape of its path."""
    term = diffrax.ODETerm(lambda _, log_biomass, alive: equation.rate(log_biomass, alive))
    _, error, shape, _, _ = Rodas4(lambda *_: jacobian).step(term, 0.0, h, y0, alive, None, False)
    return error, shape


def forced_rosenbrock(
    piece: Piece, alive: Array, t0: Array, h: Array, y0: Array, jacobian: Array
) -> tuple[Array, Shape]:
    """Likewise, for an equation that depends on time."""
    term = diffrax.ODETerm(lambda since, state, alive: piece.at(t0 + since).rate(state, alive))
    _, drift = jax.jvp(lambda time: piece.at(time).rate(y0, alive), (t0,), (jnp.ones(()),))
    _, error, shape, _, _ = Rodas4(lambda *_: jacobian, lambda *_: drift).step(term, 0.0, h, y0, alive, None, False)
    return error, shape


def fastest_mode(jacobian: Array) -> Array:
    """About the largest |λ|: the length of the longest row."""
    return jnp.sqrt(jnp.max(jacobian**2 @ jnp.ones(len(jacobian))))


class Method(NamedTuple):
    fastest: Array  # |λ|, as the last step saw it
    rate: Array  # at the end of the last step
    rate_is_current: Array

    def step(self, equation: AnyEquation, alive: Array, h: Array, y0: Array) -> tuple[Array, Shape, "Method"]:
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
