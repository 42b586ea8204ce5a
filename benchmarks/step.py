"""Where the time of a step goes, on one CPU core. Each piece is repeated inside one kernel, as the solver has it."""

import argparse
from collections.abc import Callable

import jax
import numpy as np

from common import timed, warming_models
from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory
from jaxweb.model.padding import pad
from jaxweb.model.systems.choice import system_of
from jaxweb.model.systems.system import System
from jaxweb.numerics.matrices import inverse
from jaxweb.solve.methods.method import Interval
from jaxweb.solve.methods.rodas4 import Rodas4
from jaxweb.solve.methods.tsit5 import tsit5_step
from jaxweb.solve.modes import Modes, modes_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", type=int, default=30)
    model = pad(warming_models(1, parser.parse_args().species)[0])
    system, alive = jax.device_put((system_of(model), model.initial_biomass > 0))
    y = np.log(np.where(alive, model.initial_biomass, 1))
    repeats = max(5_000_000 // len(y) ** 2, 5)

    def step(system: System, y: jax.Array, length: float = 1e-9) -> Interval:
        return Interval(system, alive, t0=0.0, t1=length, length=length, y0=y, tolerance=1e-3)

    def modes(jacobian: jax.Array) -> Modes:
        return modes_of(jacobian, alive, 500.0, True)

    matrix = np.eye(len(y)) - 1e-3 * np.asarray(step(system, y).jacobian())
    pieces = {
        "The rate": (y, lambda y, s: y + 1e-9 * step(s, y).rate(0.0, y)),
        "An explicit step: seven rates": (y, lambda y, s: tsit5_step(step(s, y), step(s, y).rate(0.0, y)).path.y1),
        "The Jacobian": (matrix, lambda m, s: step(s, y + 1e-20 * m[0]).jacobian()),
        "Its inverse": (matrix, lambda m, s: inverse(m)),
        "A step of Rodas4: those two, six rates and six products": (
            y,
            lambda y, s: Rodas4().attempt(step(s, y, 1e-6), ()).path.y1,
        ),
        "A test of stability": (y, lambda y, s: y + 1e-30 * sum(modes(step(s, y).jacobian()))),
    }

    def repeated(start: np.ndarray, piece: Callable[..., jax.Array]) -> Callable[[], object]:
        kernel = Kernel(lambda s, x: (jax.lax.fori_loop(0, repeats, lambda _, x: piece(x, s), x),))
        return lambda: kernel.map(system, start[None], Memory(HOST), usual_length=len(y))

    kernels = {name: repeated(*piece) for name, piece in pieces.items()}
    rounds = [[timed(kernel)[0] for kernel in kernels.values()] for _ in range(10)]
    print("| Piece | µs |\n|---|--:|")
    for name, seconds in zip(kernels, np.min(rounds, axis=0), strict=True):
        print(f"| {name} | {1e6 * seconds / repeats:.1f} |")


if __name__ == "__main__":
    main()
