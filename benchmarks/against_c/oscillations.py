"""How many oscillating webs get a wrong mean or standard deviation at the defaults, and how many are flagged."""

import argparse
import itertools

import numpy as np

import jaxweb as jw
from benchmarks.against_c.gate import log_error
from benchmarks.against_c.program import Batch, Method
from benchmarks.against_c.workloads import cycling_models

WINDOW_START, T_END = 1000.0, 2000.0
TIGHT_TOLERANCE = 1e-11
MOST_ERROR = 0.03


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()

    models = list(itertools.islice(cycling_models(options.seed, WINDOW_START, T_END), options.webs))
    truths = Batch(models).solve(Method.DORMAND_PRINCE, TIGHT_TOLERANCE, T_END, WINDOW_START)
    runs = jw.simulate_many(models, T_END, window=(WINDOW_START, T_END))
    trusted = [(run, truth) for run, truth in zip(runs, truths, strict=True) if not run.unreliable]
    wrong = sum(
        log_error(run, truth) > MOST_ERROR or not np.array_equal(run.biomass > 0, truth.biomass > 0)
        for run, truth in trusted
    )
    print(f"Of {len(runs):,} webs, {len(runs) - len(trusted)} are flagged as unreliable.")
    print(f"Of the others, {wrong} have another fate, or a mean or a standard deviation that is off by over 3%.")


if __name__ == "__main__":
    main()
