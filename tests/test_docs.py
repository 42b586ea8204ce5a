"""The examples of the README and the manual run, and print what they say they print."""

import re
from pathlib import Path

import pytest

import jaxweb as jw
from jaxweb.cli.presets import argument_rows
from jaxweb.io.study_file import read_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(page for name in ("docs", "experiments") for page in (ROOT / name).rglob("*.md"))]
BLOCK = re.compile(r"^```(python|toml)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
MOSTLY_COMPILING = ("calibration", "fluxes", "forcing", "own_term", "sensitivity", "simulate", "stability", "terms")


def lines(text):
    return [line.split() for line in text.splitlines()]


def example(page):
    return pytest.param(page, id=page.stem, marks=[] if page.stem in MOSTLY_COMPILING else pytest.mark.optimised)


@pytest.mark.parametrize("page", [example(page) for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, output in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            assert lines(capsys.readouterr().out) == lines(output), code
        else:
            Path("study.toml").write_text(code, "utf-8")
            assert (jw.sweep(**read_study(Path("study.toml"))).runs["status"] == "ok").all()


@pytest.mark.parametrize("name", jw.presets.__all__)
def test_a_models_page_lists_its_constants_as_they_are(name):
    rows = re.findall(
        r"^\| `(\w+)` \| (.*?) ?\| (.*?) ?\| (.*?) ?\|$", (ROOT / f"docs/models/{name}.md").read_text("utf-8"), re.M
    )
    assert rows == argument_rows(name)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
