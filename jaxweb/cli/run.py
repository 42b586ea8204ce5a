"""`jaxweb run`."""

import sys
from pathlib import Path

from jaxweb.cli.cache import use_compilation_cache
from jaxweb.ensemble.store import PROVENANCE, write_whole
from jaxweb.io.study_file import example_study, read_study
from jaxweb.studies.sweep import sweep

BUILT_IN_STUDY = example_study("warming_web")
PICTURE = "persistence.png"


def run_study(study: Path | None, out: Path, workers: int | None) -> None:
    arguments, out = read_study(study or BUILT_IN_STUDY), out.expanduser()
    if (out / PICTURE).exists() and not (out / PROVENANCE).exists():
        raise ValueError(f"{out} already holds {PICTURE!r}, but no study of jaxweb's. Choose another folder.")
    use_compilation_cache()
    try:
        result = sweep(**arguments, workers=workers, out=out, progress=True)
    except KeyboardInterrupt:
        print(f"Stopped. The finished parts are in {out}; the same command goes on from there.", file=sys.stderr)
        raise

    from jaxweb.plot.persistence import persistence_figure
    from jaxweb.studies.summary import summarise

    figure = persistence_figure(result)
    write_whole(out / PICTURE, lambda file: figure.savefig(file, format="png", dpi=150))
    print(*summarise(result), sep="\n")
    print(f"Tables: {', '.join(str(out / table) for table in result.provenance['tables'])} (Parquet)")
    print(f"Map: {out / PICTURE}")
