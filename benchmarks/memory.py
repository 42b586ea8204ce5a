"""Peak memory of `jaxweb run` as its grid grows. Each size runs in a process of its own."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

STUDY = """\
preset = "warming_web"
webs = {{ generator = "niche", count = 25 }}

[grid]
temperature = {{ from = {step}, to = 40, step = {step} }}
fertility = [1, 5, 10, 15, 20]
mass_ratio = [10, 100]
"""


def peak_megabytes(runs: int, cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY.format(step=40 * 250 / runs))
        command = [sys.executable, "-m", "jaxweb", "run", "study.toml", "--out", "out"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"The study of {runs:,} runs failed.")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[10_000, 100_000, 200_000])
    print("| Runs | Peak memory, MB |\n|--:|--:|")
    for runs in parser.parse_args().runs:
        with tempfile.TemporaryDirectory() as cache:  # compiling counts each time
            print(f"| {runs:,} | {peak_megabytes(runs, cache):.0f} |", flush=True)


if __name__ == "__main__":
    main()
