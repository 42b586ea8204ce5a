"""How far the study in a folder has come, from the footers of its files."""

from collections import Counter
from typing import NamedTuple

from jaxweb.results.parts import Note, failures_in, flags_in, note_in
from jaxweb.results.store import DamagedPartError, Folder

_RECENT_PARTS = 500


class FolderStatus(NamedTuple):
    parts: int  # finished and intact
    runs: int
    damaged: list[str]
    failures: dict[str, Counter[str]]  # by table and status
    unreliable: int  # runs
    seconds_left: float | None  # at the recent pace
    last_ended: float | None  # [s since 1970]


def folder_status(folder: Folder) -> FolderStatus:
    tables = folder.provenance["tables"]
    failures, unreliable, damaged = {table: Counter[str]() for table in tables}, 0, []
    notes: dict[int, Note | None] = {}
    for part in folder.finished():
        try:
            found = {}
            for table in tables:
                with folder.opened(table, part) as file:
                    found[table], note = failures_in(file), note_in(file.metadata.metadata)
                    if table == "runs":
                        flagged = flags_in(file).true_count
        except DamagedPartError:
            damaged += folder.damaged(part) or [f"part {part}"]
        except FileNotFoundError:  # a retry is replacing it
            pass
        else:
            notes[part] = note
            unreliable += flagged
            for table in tables:
                failures[table] += found[table]
    runs = sum(len(folder.runs_of(part)) for part in notes)
    timed = [(note, len(folder.runs_of(part))) for part, note in notes.items() if note]
    if not (recent := sorted(timed, key=lambda pair: pair[0].ended)[-_RECENT_PARTS:]):
        return FolderStatus(len(notes), runs, damaged, failures, unreliable, None, None)
    pace = _busy_seconds([note for note, _ in recent]) / sum(length for _, length in recent)
    seconds_left = pace * (folder.provenance["runs"] - runs)
    return FolderStatus(len(notes), runs, damaged, failures, unreliable, seconds_left, recent[-1][0].ended)


def _busy_seconds(notes: list[Note]) -> float:
    """How long at least one of these parts was being computed. Waits in a queue do not count."""
    total, reached = 0.0, 0.0
    for note in sorted(notes):
        total += max(0.0, note.ended - max(note.began, reached))
        reached = max(reached, note.ended)
    return total
