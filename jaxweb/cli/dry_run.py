"""`jaxweb run --dry-run`."""

import shutil
from pathlib import Path
from typing import Any

from jaxweb.cli.stopping import stopping_promptly
from jaxweb.cli.words import duration, size
from jaxweb.engines.devices import usable_devices
from jaxweb.engines.engine import engine_for
from jaxweb.execution.claiming import count_parts, existing_folder
from jaxweb.execution.estimate import estimate
from jaxweb.execution.workers import parse_workers
from jaxweb.studies.sweep import plan


def estimate_study(arguments: dict[str, Any], out: Path | None, workers: int | None, extend: bool) -> None:
    place, cores = (out or Path()).expanduser().absolute(), parse_workers(workers)
    job = plan(**arguments, out=out)
    folder = None if out is None else existing_folder(job, place, extend)
    left = job.runs - (folder.finished_runs() if folder else 0)
    resumed = f"; {left:,} are left" if folder else ""
    print(f"Runs: {job.runs:,}, in {count_parts(job, folder):,} parts{resumed}", flush=True)
    if not left:
        return
    with stopping_promptly(""):
        cost = estimate(job, cores)
    devices = usable_devices()
    unit, count = ("GPU", len(devices)) if engine_for(devices[0]).gpu else ("core", cores)
    seconds, needed = left * cost.seconds_a_run, left * cost.bytes_a_run
    shared = f", or {duration(seconds / count)} on the {count} here" if count > 1 else ""
    print(f"Time: about {duration(seconds)} on one {unit}{shared}, after compiling")
    free = shutil.disk_usage(next(path for path in (place, *place.parents) if path.exists())).free
    print(f"Disk: about {size(needed)}, {'of' if needed < free else 'which is MORE than the'} {size(free)} free")
    print(f"This is from a sample of {cost.sampled:,} runs, which can miss rare slow ones. Nothing was written.")
