"""Where the time of a step goes, on one CPU core. Each piece is repeated inside one kernel, as the solver has it."""

import argparse
from collections.abc import Callable

import jax
import numpy as np
from jaxweb.solve.method import rosenbrock

from common import timed, warming_models
from jaxweb.model.padding import pad
from jaxweb.numerics.kernel import Kernel
from jaxweb.numerics.matrices import inverse
from jaxweb.solve.guard import growing_mode_speed
from jaxweb.solve.methods.kutta import kutta_step

REPEATS = 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--species", type=int, default=30, help="up to 64")
    model = pad(warming_models(1, parser.parse_args().species)[0])
    equation, alive = jax.device_put((plain_equation(model), model.initial_biomass > 0))
    y = np.log(np.where(alive, model.initial_biomass, 1))
    matrix = np.eye(len(y)) - 1e-3 * np.asarray(equation.jacobian(y, alive))
    pieces = {
        "The rate": (y, lambda y, e: y + 1e-9 * e.rate(y, alive)),
        "An explicit step: four rates": (
            y,
            lambda y, e: kutta_step(lambda y: e.rate(y, alive), 1e-9, y, e.rate(y, alive))[1]["y1"],
        ),
        "The Jacobian": (matrix, lambda m, e: e.jacobian(y + 1e-20 * m[0], alive)),
        "Its inverse": (matrix, lambda m, e: inverse(m)),
        "A step of Rodas4: those two, six rates and six products": (
            y,
            lambda y, e: rosenbrock(e, alive, 1e-6, y, e.jacobian(y, alive))[1]["y1"],
        ),
        "A test of stability": (y, lambda y, e: y + 1e-30 * growing_mode_speed(e.jacobian(y, alive), alive, 500.0)),
    }

    def repeated(start: np.ndarray, piece: Callable[..., jax.Array]) -> Callable[[], object]:
        kernel = Kernel(lambda x, e: jax.lax.fori_loop(0, REPEATS, lambda _, x: piece(x, e), x))
        return lambda: kernel(start, equation, whole=True).block_until_ready()

    kernels = {name: repeated(*piece) for name, piece in pieces.items()}
    rounds = [[timed(kernel)[0] for kernel in kernels.values()] for _ in range(30)]
    print("| Piece | µs |\n|---|--:|")
    for name, seconds in zip(kernels, np.min(rounds, axis=0), strict=True):
        print(f"| {name} | {1e6 * seconds / REPEATS:.1f} |")


if __name__ == "__main__":
    main()
