"""Foraging against vectorised NumPy, its memory against the number of steps, and the bootstrap against a SciPy loop."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import optimize

from common import timed
from jaxweb import feeding

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import feeding_oracle as plain


def foraging() -> None:
    print(
        "| Prey | m² | Trials | jaxweb, s | NumPy, s | Ratio | Mean eaten: jaxweb | NumPy |" + "\n" + "|--:" * 8 + "|"
    )
    for prey, size, trials in ((1, 0.04, 1000), (16, 0.04, 1000), (512, 0.04, 100), (16_384, 1.44, 10)):
        feeding.forage(prey, size, duration=1)  # compiles
        ours, found = timed(lambda: feeding.forage(prey, size, 0.35, replicates=trials, workers=1))  # noqa: B023
        theirs, other = timed(lambda: plain.forage(prey, size, 0.35, trials, 0))  # noqa: B023
        times = f"{ours:.2f} | {theirs:.2f} | {theirs / ours:.1f}"
        print(f"| {prey:,} | {size} | {trials:,} | {times} | {found.mean():.2f} | {other.mean():.2f} |", flush=True)


def peak_memory(steps: int) -> float:
    feeding.forage(256, duration=steps, workers=1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def bootstrap() -> None:
    """SciPy starts from the full fit too, and drops the likelihood's constants."""
    random, density = np.random.default_rng(0), np.repeat([2, 4, 8, 16, 32, 64], 12)
    eaten = random.binomial(density, plain.rogers(density, 1.2, 0.05, 1) / density)
    fit = feeding.fit_response(density, eaten)
    start = np.log([fit.estimates["attack"], fit.estimates["handling"]])

    def cost(logs: np.ndarray, density: np.ndarray, eaten: np.ndarray) -> float:
        share = np.clip(plain.rogers(density, *np.exp(logs), 1) / density, 1e-12, 1 - 1e-12)
        return -np.sum(eaten * np.log(share) + (density - eaten) * np.log1p(-share))

    def loop() -> np.ndarray:
        rows = random.integers(len(density), size=(1000, len(density)))
        return np.exp([optimize.minimize(cost, start, (density[one], eaten[one]), "L-BFGS-B").x for one in rows])

    (ours, found), (theirs, other) = timed(fit.bootstrap), timed(loop)
    print(f"1,000 bootstrap fits: {ours:.3f} s, and {theirs:.2f} s in SciPy, which is {theirs / ours:.0f} times that.")
    print(f"The spread of the attack rate: {found['attack'].std():.3f} and {other[:, 0].std():.3f}")


if __name__ == "__main__":
    for steps in (3600, 3_600_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            print(f"Peak memory for {steps:,} steps: {fresh.submit(peak_memory, steps).result():.0f} MB", flush=True)
    foraging()
    bootstrap()
