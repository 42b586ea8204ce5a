"""What an engine computes for each row of a batch: a run, its mean flows, or its derivatives along one direction."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxweb.model.model import Model, extended_equation
from jaxweb.numerics.modules import changed
from jaxweb.solve.loop import advance
from jaxweb.solve.observers.flows import WindowFlows
from jaxweb.solve.problem import Problem
from jaxweb.solve.run import finish, missing_if_failed
from jaxweb.solve.settings import Settings
from jaxweb.solve.start import start
from jaxweb.solve.state import Progress

Carried: TypeAlias = PyTree[Array]  # a model, a run's progress or a result: bare, or as a `Dual`


class Calculation(eqx.Module):
    """This one gives a `Run`."""

    def problem(self, model: Model, settings: Settings) -> Problem:
        return Problem.of(model, settings)

    def result(self, problem: Problem, model: Model, progress: Progress) -> PyTree[Array]:
        return finish(problem, progress)

    def through(self, function: Callable[..., PyTree], *arguments: Carried) -> Carried:
        """Call a function of bare values on what this calculation carries."""
        return function(*arguments)

    def bare(self, carried: Carried) -> PyTree[Array]:
        return carried


class MeanFlows(Calculation):
    """Gives the flows over the window, and the status of the run."""

    def problem(self, model: Model, settings: Settings) -> Problem:
        problem = Problem.of(model, settings)
        observer = WindowFlows(problem.system.extras.layout, settings.window, extended_equation(model))  # type: ignore[arg-type]
        return problem._replace(observers={"flows": observer})

    def result(self, problem: Problem, model: Model, progress: Progress) -> PyTree[Array]:
        flows = problem.observers["flows"].report(progress.records["flows"])
        return missing_if_failed(flows, progress.state), progress.state.status


class Dual(NamedTuple):
    value: PyTree[Array]
    slope: PyTree[Array]  # the derivative of each float along one direction; None for the other numbers


class Derivatives(Calculation):
    """Carries a derivative beside every float, from the model's direction to the result."""

    def through(self, function: Callable[..., PyTree], *arguments: Dual) -> Dual:
        floats, others = eqx.partition([one.value for one in arguments], eqx.is_inexact_array)

        def of_floats(floats: list[PyTree]) -> tuple[PyTree, PyTree]:
            return eqx.partition(function(*eqx.combine(floats, others)), eqx.is_inexact_array)

        value, slope, rest = jax.jvp(of_floats, (floats,), ([one.slope for one in arguments],), has_aux=True)
        return Dual(eqx.combine(value, rest), slope)

    def bare(self, carried: Dual) -> PyTree[Array]:
        return carried.value


class Work(NamedTuple):
    """All that the rows of a batch share. Its numbers are data, so one compilation serves any values of them."""

    calculation: Calculation
    settings: Settings
    drop_starving: Bool[np.ndarray, ""]

    def start(self, row: Carried) -> Carried:
        return self.calculation.through(lambda model: start(*self._set_up(model)), row)

    def advance(self, row: Carried, progress: Carried, steps: Array) -> Carried:
        return self.calculation.through(lambda model, run: advance(self._set_up(model)[0], run, steps), row, progress)

    def finish(self, row: Carried, progress: Carried) -> Carried:
        result = self.calculation.result
        return self.calculation.through(lambda model, run: result(*self._set_up(model), run), row, progress)

    def _set_up(self, model: Model) -> tuple[Problem, Model]:
        model = changed(model, drop_starving=self.drop_starving)
        return self.calculation.problem(model, self.settings), model
