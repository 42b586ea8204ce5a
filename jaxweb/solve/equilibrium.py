"""The steady state of a model, by Newton's method, and its stability."""

from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxweb.checks import Numbers, brief, real_numbers
from jaxweb.model.equation import Equation
from jaxweb.model.model import Model
from jaxweb.model.padding import pad
from jaxweb.numerics.control import is_traced, select
from jaxweb.solve.extinction import log_or_minus_infinity
from jaxweb.solve.simulate import check_model, simulate

_MOST_ITERATIONS, _CONVERGED = 100, 1e-9
_LONGER, _MOST_STEPS = 100, 200_000  # for a second, longer run, if the first has not settled who survives


class Equilibrium(eqx.Module):
    """A steady state, stable or not. If none was found, `found` is false and every number is NaN.

    Attributes:
        biomass: exactly 0 for a species that is absent.
        log_jacobian: the derivative of each d ln B/dt by each ln B; 0 for the absent.
    """

    biomass: Float[Array, " species"]
    found: Bool[Array, ""]
    log_jacobian: Float[Array, "species species"]

    @property
    def living(self) -> np.ndarray:
        """The species that the rows and columns of `jacobian` stand for."""
        return np.flatnonzero(np.asarray(self.biomass) != 0)

    @property
    def jacobian(self) -> np.ndarray:
        """The derivative of each dB/dt by each B, among the living."""
        return np.asarray(self._in_biomass())[np.ix_(self.living, self.living)]

    @property
    def resilience(self) -> Array:
        """The largest real part of the Jacobian's eigenvalues. Negative is stable, and more negative returns faster."""
        return self._if_any(jnp.max(jnp.linalg.eigvals(self._without_absent(self.log_jacobian)).real))

    @property
    def reactivity(self) -> Array:
        """The fastest rate at which a disturbance of biomass can grow at first. It can be positive even if stable."""
        jacobian = self._in_biomass()
        return self._if_any(jnp.max(jnp.linalg.eigvalsh(self._without_absent((jacobian + jacobian.T) / 2))))

    @property
    def press(self) -> Array:
        """[i, j] is the change in species i's biomass for each unit of lasting mortality on species j."""
        present = self.biomass != 0
        return self.biomass[:, None] * jnp.linalg.inv(self.log_jacobian - jnp.diag(~present * 1.0)) * present[None, :]

    def _in_biomass(self) -> Array:
        return self.biomass[:, None] * self.log_jacobian / jnp.where(self.biomass != 0, self.biomass, 1.0)[None, :]

    def _without_absent(self, matrix: Array) -> Array:
        """Give the absent eigenvalues of their own, below all others."""
        matrix = jnp.nan_to_num(matrix)
        below = lax.stop_gradient(1 + jnp.abs(matrix).sum()) * (1 + jnp.arange(len(matrix)) / len(matrix))
        return matrix - jnp.diag(jnp.where(self.biomass > 0, 0.0, below))

    def _if_any(self, value: Array) -> Array:
        return value * jnp.where(jnp.any(self.biomass > 0), 1.0, jnp.nan)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Equilibrium(traced)"
        if not self.found:
            return "Equilibrium(none found with these species; try another guess)"
        return f"Equilibrium({len(self.living)} of {len(self.biomass)} species, resilience {self.resilience:.3g})"


def equilibrium(model: Model, guess: Numbers | None = None) -> Equilibrium:
    """The steady state of the species that survive. Works under `jax.grad`, by the implicit function theorem.

    Args:
        model: from a preset, or built directly.
        guess: biomasses to search from; species at 0 stay absent. By default, the late mean of a run.
    """
    check_model(model)
    padded, richness = pad(model), model.richness
    if guess is not None:
        start: Any = jnp.asarray(guess, float) if is_traced(guess) else real_numbers("guess", guess)
        if start.shape != (richness,) or not (is_traced(start) or (np.isfinite(start) & (start >= 0)).all()):
            raise ValueError(f"guess needs a biomass of 0 or more for each of the {richness} species: {brief(guess)}.")
        found = steady_state(padded, _widened(start, padded.richness))
    else:
        found = _from_run(model, padded, model.horizon)
        if is_traced(found) or not found.found:
            found = select(found.found, found, _from_run(model, padded, _LONGER * model.horizon, max_steps=_MOST_STEPS))
    return jax.tree.map(
        lambda leaf: leaf[(slice(richness),) * leaf.ndim], found if is_traced(found) else jax.device_get(found)
    )


def _widened(biomass: Any, size: int) -> Any:
    return (jnp if is_traced(biomass) else np).pad(biomass, (0, size - len(biomass)))


def _from_run(model: Model, padded: Model, t_end: float, **options: Any) -> Equilibrium:
    run = simulate(
        lax.stop_gradient(model) if is_traced(model) else model, t_end, window=(0.9 * t_end, t_end), **options
    )
    return steady_state(padded, _widened((run.biomass != 0) * cast(Array, run.mean_biomass), padded.richness))


@jax.jit
def steady_state(model: Model, guess: Array) -> Equilibrium:
    equation, alive = Equation.of(model), guess != 0
    fixed, absent = lax.stop_gradient(equation), jnp.diag(~alive * 1.0)

    def correction(equation: Equation, log_biomass: Array) -> Array:
        return -jnp.linalg.solve(fixed.jacobian(log_biomass, alive) - absent, equation.rate(log_biomass, alive))

    # The test is on the correction and not on the rates, which are small also for a species that is slowly dying.
    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _MOST_ITERATIONS) & (state[2] > _CONVERGED)

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = correction(fixed, state[1])
        size = jnp.max(jnp.abs(step))
        return state[0] + 1, state[1] + step / jnp.maximum(size, 1.0), size

    start = jnp.where(alive, jnp.log(jnp.where(alive, lax.stop_gradient(guess), 1.0)), 0.0)
    _, root, size = lax.while_loop(unfinished, iterate, (jnp.array(0), start, jnp.array(jnp.inf)))
    found = (size <= _CONVERGED) & jnp.all(~alive | (root >= log_or_minus_infinity(model.threshold)))
    # One more correction, with the constants traced, carries the root's derivative.
    root = jnp.where(found, root, start)
    root += correction(equation, root)
    spoiled = jnp.where(found, 1.0, jnp.nan)
    return Equilibrium(spoiled * jnp.where(alive, jnp.exp(root), 0.0), found, spoiled * equation.jacobian(root, alive))
