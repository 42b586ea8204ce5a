import numpy as np
import pytest

import jaxweb as jw
from jaxweb.io.study_file import read_study

STUDY = """\
# 0 to 0.3 °C
preset = "warming_web"
seed = 3

[webs]
generator = "niche"
count = 2
richness = 7
connectance = 0.2

[grid]
temperature = { from = 0, to = 0.3, step = 0.1 }
mass_ratio = [1, 10]
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline=newline)
    study = read_study(tmp_path / "study.toml")
    assert study["preset"] is jw.presets.warming_web
    assert study["grid"] == {"temperature": [0, 0.1, 0.2, 0.3], "mass_ratio": [1, 10]}
    assert np.array_equal(study["webs"][1].adjacency, jw.niche_webs(2, 7, 0.2, seed=3)[1].adjacency)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", "Did you mean 'seed'"),
        ("warming_web", "warming-web", "Did you mean 'warming_web'"),
        ("richness", "richnes", "Did you mean 'richness'"),
        ('"niche"', '"nich"', "Did you mean 'niche'"),
        ('preset = "warming_web"', "", "preset is missing"),
        ('"warming_web"', "3", "preset must be text"),
        ('"warming_web"', "“warming_web”", "straight quotes"),
        ("0.2", "0,2", "decimals with a point"),
        ("0.2", "0.9", "between 0 and 0.5"),
        ("step = 0.1", "step = 0", "is empty"),
        ("step = 0.1", "step = 1e-12", "too large"),
        ("step = 0.1", "by = 0.1", "Unknown key in the range"),
        ("mass_ratio = [1, 10]", "t_end = 5", "Move it above"),
        ("count = 2", "adjacency = [[0]]", "has no use with"),
        ("[grid]", "[forcing]\nfertility = [1, 2]\n[grid]", "fertility in .forcing. needs a table"),
        ("[grid]", "[forcing]\nhill = { times = [0, 1], values = [1] }\n[grid]", "hill in .forcing.: A table needs"),
        ("seed = 3", "#" * 6_000_000, "past the limit of 5 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "study.toml")


@pytest.mark.filterwarnings("error")
def test_a_study_names_the_encoding_of_its_web_and_of_its_patches(tmp_path):
    (tmp_path / "web.csv").write_text("consumer,resource\nróżanka,jeżówka\n", "cp1250")
    (tmp_path / "ponds.csv").write_text("name,x,y\nŚniardwy,0,0\nŁebsko,1,0\n", "cp1250")
    text = 'preset = "linear"\n[webs]\nfile = "web.csv"\nencoding = "cp1250"\n'
    (tmp_path / "study.toml").write_text(f'{text}[landscape]\nfile = "ponds.csv"\nencoding = "cp1250"\nreach = 2\n')
    study = read_study(tmp_path / "study.toml")
    assert study["webs"][0].species == ("różanka", "jeżówka")
    assert study["fixed"]["landscape"].names == ("Śniardwy", "Łebsko")


def test_names_in_a_study_that_is_not_unicode_get_a_warning(tmp_path):
    text = 'preset = "linear"\n[webs]\ngenerator = "chain"\nrichness = 2\nspecies = ["alga", "ёрш"]\n'
    (tmp_path / "study.toml").write_text(text, "cp1251")
    with pytest.warns(UserWarning, match="Windows-1252 was assumed for study.toml.*save it as UTF-8"):
        read_study(tmp_path / "study.toml")
