"""The commands and their options. Each imports its work late, so that `--help` is quick."""

import contextlib
import gc
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

import jaxweb

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


@contextlib.contextmanager
def _quick_imports() -> Iterator[None]:
    """Importing JAX makes many objects and little garbage, so collecting it is a waste."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxweb {jaxweb.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate food webs by the thousand."""


@app.command()
def run(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder. The same command again resumes it.")],
    study: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file; by default, a warming study.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="CPU cores to use; by default, all.")] = None,
) -> None:
    """Run a study, and write its tables and a map of persistence."""
    with _quick_imports():
        from jaxweb.cli.run import run_study

    run_study(study, out, workers)


@app.command()
def presets(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this one's arguments.")] = None,
    study: Annotated[bool, typer.Option("--study", help="Print a study file to start from.")] = False,
) -> None:
    """List the published models, or describe one."""
    from jaxweb.cli.presets import describe

    print(describe(name, study))


def main() -> None:
    """Bad input ends in one line on stderr and exit status 1, without a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has ° and ²
    try:
        app(prog_name="jaxweb")
    except (ValueError, TypeError, OSError) as error:
        sys.exit(f"Error: {' '.join(str(error).split())}")
