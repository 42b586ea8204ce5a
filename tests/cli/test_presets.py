import re
from pathlib import Path

import pytest

import jaxweb as jw


def test_the_list_names_every_preset_with_its_source(command):
    error, output = command("presets")
    assert (error, re.findall(r"^\w+", output, re.MULTILINE)) == (0, jw.presets.__all__)
    assert len(re.findall(r"\(20\d\d\)", output)) == len(jw.presets.__all__)


def test_one_preset_shows_defaults_and_units(command):
    assert re.search(r"\nattack_energy +-0.38 +eV\n", command("presets", "warming_web")[1])
    assert re.search(r"\npatch_size +required +m² +A\n", command("presets", "refuge_pair")[1])
    assert "Did you mean 'invasion'" in command("presets", "invasions")[0]


@pytest.mark.parametrize("name", jw.presets.__all__)
@pytest.mark.slow
def test_each_presets_study_file_runs(command, name):
    text = command("presets", name, "--study")[1]
    for pattern, small in (
        (r"count = \d+", "count = 1"),
        ("step = 1 ", "step = 20 "),
        (r"richness = [{\[].*", "richness = 20"),
    ):
        text = re.sub(pattern, small, text)
    Path("study.toml").write_text(text, "utf-8")
    error, output = command("run", "study.toml", "--out", "out")
    assert (error, "; 0 failed" in output) == (0, True)
