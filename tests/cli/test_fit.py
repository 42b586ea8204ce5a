import csv
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import jaxweb as jw
from examples import old_workbook, workbook
from jaxweb.io import workbooks
from jaxweb.io.trials import read_trials

ROWS = [
    (n, e, 1.5, name)
    for name, counts in {"NA": (2, 5, 7, 9), "=Épi": (4, 9, 14, 19)}.items()
    for n, e in zip((5, 12, 40, 1200), counts, strict=True)
]
PLAIN = "density,eaten,duration,species\n" + "".join(f"{n},{e},{t},{name}\n" for n, e, t, name in ROWS)
GERMAN = PLAIN.replace(",", ";").replace("1.5", "1,5")
LINES = PLAIN.splitlines()


def read(tmp_path, content, **options):
    (path := tmp_path / "trials.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_trials(path, **{"named": {}, "groups": ["species"], "sheet": None, "decimal": None} | options)
    return list(zip(*(table.columns[name] for name in ("density", "eaten", "duration")), table.group, strict=True))


SAVED = {
    "semicolons": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "spaced thousands": PLAIN.replace("1200", "1\u202f200"),
    "quoted thousands": PLAIN.replace("1200", '"1,200"'),
    "declared": "sep=;\n" + GERMAN,
    "tabs in utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": PLAIN.replace("\n", "\r").encode("cp1252"),
    "titles and notes": "\ufeffTrials, spring 2020\n\n# by Sunday, or so\n"
    + PLAIN.replace("\n4", "\n,,,\n4")
    + "\nSource: lab",
    "other names": PLAIN.replace("density,eaten,duration,species", " N0 , Prey Killed ,Time (h),SPECIES"),
    "from R": "\n".join(f'"{number}" ' * bool(number) + line.replace(",", " ") for number, line in enumerate(LINES)),
    "units": "\n".join([LINES[0], ",-,h,", *LINES[1:]]).replace("É", "E\u0301").replace("40", "\uff14\uff10"),
    "pasted twice": "\n".join([*LINES[:5], LINES[0], *LINES[5:]]),
    "survivors": "offered,alive,time,species\n" + "".join(f"{n},{n - e},{t},{name}\n" for n, e, t, name in ROWS),
    "alive and eaten": "alive,eaten,time,species\n" + "".join(f"{n - e},{e},{t},{name}\n" for n, e, t, name in ROWS),
    "the prey's name": PLAIN.replace("eaten", "Daphnia_Consumed"),
    "initial prey, by name": "n,initial_daphnia," + PLAIN.removeprefix("density,").replace("\n", "\n5,")[:-2],
    "old workbook": old_workbook(trials=[LINES[0].split(","), *ROWS]),
    "workbook": workbook(about=[["Read", "me"]], trials=[["Title"], [], LINES[0].split(","), *ROWS]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_read_however_it_was_saved(tmp_path, way):
    assert read(tmp_path, SAVED[way]) == ROWS


REFUSED = {
    "either 1.2 or 1200": PLAIN.replace("1.5", "2").replace(",", ";").replace("1200", "1.200"),
    "Line 3 has more cells": PLAIN.replace("12,5,1.5", "12,5,1,5"),
    "line 4, a quote is never closed": PLAIN.replace("40,7", '"40,7'),
    "Line 10 looks like a summary": PLAIN + "2514,69,12,Total\n",
    "Both 'density' and 'N0'": PLAIN.replace("duration", "N0"),
    "No column is known as eaten": PLAIN.replace("eaten", "y"),
    "several sheets: 'a', 'b'": workbook(**{name: [LINES[0].split(","), *ROWS] for name in "ab"}),
    "known as eaten. .*% eaten": PLAIN.replace("eaten", "% eaten"),
    "is damaged": SAVED["workbook"][:900],
    "is no .xls workbook": b"\xd0\xcf\x11\xe0rest",
    "is empty": "\n\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_named(tmp_path, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, REFUSED[message])


def test_options_settle_what_a_file_leaves_open(tmp_path):
    assert read(tmp_path, REFUSED["either 1.2 or 1200"], decimal=",")[3][0] == 1200
    assert read(tmp_path, REFUSED["several sheets: 'a', 'b'"], sheet="b") == ROWS
    assert read(tmp_path, REFUSED["No column is known as eaten"], named={"eaten": "Y"}) == ROWS


def test_trials_in_another_code_page(tmp_path):
    assert (
        read(tmp_path, PLAIN.replace("NA", "ёрш").replace("É", "E").encode("cp1251"), encoding="cp1251")[0][3] == "ёрш"
    )
    assert "Windows-1252 was assumed" in read_trials(tmp_path / "trials.csv", {}, [], None, None).notes[0]


def test_controls_are_left_out_and_counted(tmp_path):
    lines = [f"{LINES[0]},predators", "8,0,1.5,none,0", *(f"{line},1" for line in LINES[1:]), "40,3,1.5,none,0"]
    assert read(tmp_path, "\n".join(lines)) == ROWS
    assert read_trials(tmp_path / "trials.csv", {}, [], None, None).notes == [
        "Control trials without predators, which are left out: 2. "
        "They lost 3 of 48 prey, and the fit does not correct for that"
    ]


def test_a_first_trial_with_a_word_for_a_count_is_no_row_of_units(tmp_path):
    assert read(tmp_path, PLAIN.replace("5,2,", "5,lost,"))[0] == (5, "lost", 1.5, "NA")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(workbooks.MOST_BYTES + 1))
    with pytest.raises(ValueError, match="limit of 50 MB"):
        jw.read_table(tmp_path / "big.xlsx")


def test_read_table_finds_the_header_below_titles(tmp_path):
    (tmp_path / "t.csv").write_text(SAVED["titles and notes"], "utf-8")
    table = jw.read_table(tmp_path / "t.csv")
    assert (list(table), list(table.itertuples(index=False, name=None)), table.index[0]) == (
        LINES[0].split(","),
        ROWS,
        5,
    )


def test_the_command_writes_the_fits_of_each_group(command):
    Path("trials.csv").write_text(GERMAN, "utf-8")
    error, output = command("fit", "trials.csv", "--group", "species", "--predators", "2", "--bootstrap", "50")
    assert (error, output.count("lowest AIC")) == (0, 2)
    assert "duration: column 'duration'; predators: 2" in output
    with Path("trials-fit/fits.csv").open(encoding="utf-8") as file:
        rows = {(row["group"], row["kind"]): row for row in csv.DictReader(file)}
    fit = jw.feeding.fit_response([5, 12, 40, 1200], [4, 9, 14, 19], 3)
    assert (len(rows), float(rows["'=Épi", "type2"]["handling"])) == (8, pytest.approx(fit.estimates["handling"]))
    differences, (density, eaten, _, group) = pd.read_csv("trials-fit/differences.csv"), zip(*ROWS, strict=True)
    compared = jw.feeding.compare_groups(density, eaten, group, 1.5, 2, differences["kind"][0])
    assert differences["estimate"].notna().all()
    assert differences["estimate"].tolist() == pytest.approx(compared.differences["estimate"].tolist())
    assert f"against one for each: p = {compared.p:.2g}" in output
    assert Path("trials-fit/fits.png").read_bytes().startswith(b"\x89PNG")
    ax = jw.plot.response(fit, replicates=50)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(fit.predict(1200)[0])
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        fit.band(1200, replicates=50)["high"][0]
    )


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("12,13", "Line 3: eaten is 13, but only 12"),
        ("12,", "Line 3: eaten is missing"),
        ("l2,5", "Line 3: density is 'l2'"),
    ],
)
def test_the_command_names_the_line_and_writes_nothing(command, new, message):
    Path("trials.csv").write_text(PLAIN.replace("12,5", new), "utf-8")
    assert message in command("fit", "trials.csv")[0]
    assert not Path("trials-fit").exists()
