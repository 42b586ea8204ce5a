"""`jaxweb status`."""

import time
from pathlib import Path

from jaxweb.checks import first_few
from jaxweb.cli.words import duration
from jaxweb.results.folder_status import folder_status
from jaxweb.results.store import Folder


def status_lines(path: Path) -> list[str]:
    folder = Folder(path.expanduser())
    now, total = folder_status(folder), folder.provenance["runs"]
    lines = [
        f"Parts: {now.parts:,} of {len(folder.parts):,} done",
        f"Runs: {now.runs:,} of {total:,} done ({100 * now.runs // total}%)",
    ]
    for table, failures in now.failures.items():
        if failures or table == "runs":
            kinds = ", ".join(f"{count:,} {status}" for status, count in failures.most_common())
            lines.append(f"Failed {table}: {failures.total():,}" + f" ({kinds})" * bool(kinds))
    if any(failures["max_steps"] for failures in now.failures.values()):
        lines.append("  To give them more steps, run the study again with --retry and a larger --max-steps.")
    if now.unreliable:
        lines.append(f"Unreliable runs: {now.unreliable:,}. Their solves at several tolerances did not agree.")
    if now.damaged:
        lines.append(f"Damaged: {first_few(now.damaged)}. Run the study again to recompute them.")
    if now.runs == total:
        return [*lines, "The study is complete."]
    if now.seconds_left is None or now.last_ended is None:
        return [*lines, "Time left: unknown until a part is done"]
    since = duration(max(time.time() - now.last_ended, 0))
    return [
        *lines,
        f"Time left: about {duration(now.seconds_left)} at the recent pace; the last part ended {since} ago",
    ]
