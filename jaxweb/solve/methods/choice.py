"""From `solver=` to a method. diffrax is slow to import, so that waits until one of its solvers is asked for."""

from typing import TYPE_CHECKING, TypeAlias

from jaxweb.checks import brief, unknown
from jaxweb.solve.methods.method import Method
from jaxweb.solve.methods.switching import DefaultMethod

if TYPE_CHECKING:
    import diffrax

Solver: TypeAlias = "diffrax.AbstractSolver | str | None"

_DEFAULT = "rodas4"


def parse_solver(solver: Solver) -> Method:
    if solver is None or (isinstance(solver, str) and solver.lower() == _DEFAULT):
        return DefaultMethod()
    import diffrax

    from jaxweb.solve.methods.diffrax_solver import DiffraxSolver

    if isinstance(solver, str):
        solver = _named(solver)
    if isinstance(solver, type) and issubclass(solver, diffrax.AbstractSolver):
        raise TypeError(f"solver must be written with its brackets: diffrax.{solver.__name__}().")
    if not isinstance(solver, diffrax.AbstractSolver):
        raise TypeError(f'solver must be a name, such as "tsit5", or one of diffrax\'s solvers, not {brief(solver)}.')
    inner = solver.solver if isinstance(solver, diffrax.AbstractWrappedSolver) else solver
    if objection := _unsuited(type(inner)) or _objection(type(solver)):
        raise _refusal(type(solver), objection)
    method = DiffraxSolver(solver)
    try:
        hash(solver)  # compiled code is looked up by it
        method.try_out()
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        raise _refusal(type(solver), f"it fails on an ordinary differential equation ({brief(error)})") from error
    return method


def _named(name: str) -> "diffrax.AbstractSolver":
    import diffrax

    kinds = {
        kind.__name__.lower(): kind
        for kind in vars(diffrax).values()
        if isinstance(kind, type) and issubclass(kind, diffrax.AbstractSolver)
        if not kind.__name__.startswith("Abstract") and not issubclass(kind, diffrax.AbstractWrappedSolver)
    }
    if name.lower() not in kinds:
        raise unknown("solver", name, [_DEFAULT, *(known for known, kind in kinds.items() if not _objection(kind))])
    kind = kinds[name.lower()]
    if objection := _objection(kind):
        raise _refusal(kind, objection)
    return kind()


def _objection(kind: type) -> str | None:
    import diffrax

    if objection := _unsuited(kind):
        return objection
    if not issubclass(kind, diffrax.AbstractAdaptiveSolver):
        return "it gives no estimate of its error, so its steps cannot adapt"
    return None


def _unsuited(kind: type) -> str | None:
    """What no wrapper, such as `HalfSolver`, can mend."""
    import diffrax

    if issubclass(kind, diffrax.AbstractSRK | diffrax.AbstractFosterLangevinSRK):
        return "it is for stochastic equations"
    if issubclass(kind, diffrax.ReversibleHeun | diffrax.LeapfrogMidpoint):
        return "it is unstable wherever a web settles, however short its steps"
    return None


def _refusal(kind: type, objection: str) -> ValueError:
    return ValueError(
        f"The solver {kind.__name__} cannot serve: {objection}. Choose an adaptive one, such as Tsit5 or Kvaerno5."
    )
