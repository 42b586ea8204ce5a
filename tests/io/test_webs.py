"""One small web, in every layout."""

import html
import json
import struct
import warnings

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxweb as jw
from examples import old_workbook, r_frame, workbook
from jaxweb.io import delimited
from jaxweb.io.webs.real import RealWeb

LINKS = {("NA", "alga"), ("Épinoche", "NA"), ("Épinoche", "mud snail"), ("mud snail", "alga"), ("Épinoche", "Épinoche")}
MASSES = {"alga": 0.001, "NA": 0.25, "mud snail": 1.5, "Épinoche": 1200.0}
NAMES, PAIRS = list(MASSES), sorted(LINKS)
ROWS = [[int((one, other) in LINKS) for other in NAMES] for one in NAMES]


def text(*rows, sep=","):
    return "".join(sep.join(map(str, row)) + "\n" for row in rows)


def labelled(corner="", across=NAMES, down=NAMES, rows=ROWS):
    return [[corner, *across], *([name, *row] for name, row in zip(down, rows, strict=True))]


def graphml(head=""):
    nodes = "".join(f'<node id="n{i}"><data key="n">{name} </data></node>' for i, name in enumerate(NAMES))
    edges = "".join(f'<edge source="n{NAMES.index(b)}" target="n{NAMES.index(a)}"/>' for a, b in PAIRS)
    key = '<key id="n" for="node" attr.name="name" attr.type="string"/>'
    root = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    return f'<?xml version="1.0"?>{head}{root}{key}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'


def read(tmp_path, content, **options):
    files = content if isinstance(content, dict) else {"web.txt": content}
    for name, one in files.items():
        (tmp_path / name).write_bytes(one.encode() if isinstance(one, str) else one)
    return jw.read_web(tmp_path if isinstance(content, dict) else tmp_path / "web.txt", **options)


def links_of(web):
    return {(web.species[one], web.species[other]) for one, other in np.argwhere(web.adjacency)}


LIST, MATRIX = text(["consumer", "resource"], *PAIRS), text(*labelled())
NUMBERED = [(NAMES.index(one) + 1, NAMES.index(other) + 1) for one, other in PAIRS]
VERTICES = "".join(f'{index + 1} "{name}" 0.1 0.2\n' for index, name in enumerate(NAMES))
ROW, FIRST = {"consumers": "rows"}, {"consumers": "first"}
LAYOUTS = {
    "list": (LIST, {}),
    "other order and case": (text([" PREY", "Predator "], *((f" {b}", a) for a, b in PAIRS), sep=";"), {}),
    "titles in utf-16": (("Pond, 2020\n\n" + LIST.replace("NA,alga\n", "NA,alga\n,\n")).encode("utf-16"), {}),
    "windows": (LIST.replace("\n", "\r").encode("cp1252"), {"encoding": "cp1252"}),
    "a row number and a length beside the names": (
        text(["ID", "predator length", "prey", "predator_raw"], *((i, 20 + i, b, a) for i, (a, b) in enumerate(PAIRS))),
        {},
    ),
    "numbers under 'name'": (
        {
            "edges.csv": text(["consumer_id", "resource_id"], *NUMBERED),
            "nodes.csv": text(["id", "name", "common name"], *((i + 1, 70 - i, name) for i, name in enumerate(NAMES))),
        },
        {},
    ),
    "no heading": (text(*PAIRS, sep="\t"), FIRST),
    "from and to": (
        text(["", "from", "to", "weight"], *((i, *pair, 0.5) for i, pair in enumerate(PAIRS)), [9, "alga", "NA", 0]),
        FIRST,
    ),
    "V1 to V4": (text(["V1", "V2", "V3", "V4"], *((*pair, "pond", "May") for pair in PAIRS)), FIRST),
    "V1 to V4, from R": (text(["", "V1", "V2", "V3", "V4"], *((i + 1, *p, 1, 7) for i, p in enumerate(PAIRS))), FIRST),
    "from and to, by year": (text(["from", "to", 2022, 2023], *((*pair, 4, 7) for pair in PAIRS)), FIRST),
    "two webs": (
        text(["foodweb.name", "con.taxonomy", "res.taxonomy"], ["Sea", "cod", "NA"], *(("Pond", *p) for p in PAIRS)),
        {"name": "pond"},
    ),
    "matrix": (MATRIX, ROW),
    "corner": (text(*labelled("Prey \\ Predator", rows=np.transpose(ROWS))), {}),
    "fractions": ("Diets\n" + text(*labelled(), sep=";").replace("1", "0,5") + "Source: us\n", ROW),
    "title of two cells": ("Pond,2020,x y\nby us\n" + MATRIX, ROW),
    "sparse, from R": (text(*labelled())[1:].replace("0", ""), ROW),
    "crosses": (MATRIX.replace("0", "").replace("1", "x"), ROW),
    "shuffled": (text(*labelled(down=NAMES[::-1], rows=ROWS[::-1])), ROW),
    "rectangular": (text(*labelled("Pond", down=NAMES[1:], rows=ROWS[1:])), ROW),
    "from R": (
        text(
            [f'"{name.replace(" ", ".")}"' for name in NAMES],
            *([f'"{n}"', *r] for n, r in zip(NAMES, ROWS, strict=True)),
            sep=" ",
        ),
        ROW,
    ),
    "matrix under V1 to V4": (text(*labelled(across=["V1", "V2", "V3", "V4"])), ROW),
    "matrix under V1 to V4, no corner": (text(*labelled(across=["V1", "V2", "V3", "V4"]))[1:], ROW),
    "heading alone": (text(NAMES, *ROWS), ROW),
    "row labels alone": (text(*labelled()[1:]), ROW),
    "codes": (text(["", "", *"abcd"], *([n, c, *r] for n, c, r in zip(NAMES, "abcd", ROWS, strict=True))), ROW),
    "numbered, with sums": (
        text(
            ["", "Prey \\ predator", 1, 2, 3, 4],
            *([i + 1, n, *np.transpose(ROWS)[i]] for i, n in enumerate(NAMES)),
            [5, "Sum", 0, 1, 1, 3],
        ),
        {},
    ),
    "sheets": (
        workbook(
            about=[["Read me"]], a=labelled(rows=np.transpose(ROWS).tolist()), b=[[], *([None, *r] for r in labelled())]
        ),
        {"name": "b"} | ROW,
    ),
    "ids": (
        {
            "edges.csv": text(["consumer_id", "resource_id"], *NUMBERED),
            "nodes.csv": text(["id", "name", "mass_g"], *((i + 1, *one) for i, one in enumerate(MASSES.items()))),
        },
        {},
    ),
    "ids of nodes and of species": (
        {
            "links.csv": text(["ConsumerSpeciesID", "ConsumerNodeID", "ResourceNodeID"], *((1, *p) for p in NUMBERED)),
            "nodes.csv": text(
                ["Species ID", "Node ID", "WorkingName"], *((4 - i, i + 1, name) for i, name in enumerate(NAMES))
            ),
            "README.txt": 'A 12" net was used.',
        },
        {},
    ),
    "two workbooks with a Sheet1": (
        {
            "a.xlsx": workbook(Sheet1=[["consumer", "resource"], *PAIRS]),
            "b.xlsx": workbook(Sheet1=[["name", "mass (g)"], *MASSES.items()]),
        },
        {},
    ),
    "xls": (old_workbook(links=[["consumer", "resource"], *PAIRS]), {}),
    "chosen columns": (
        text(["consumer", "prey_raw", "prey_lumped"], *((a, "food", b) for a, b in PAIRS)),
        {"resource_column": "prey lumped"},
    ),
    "one loose heading": (text(["consumer", "prey_lumped", "ref"], *((*pair, "us") for pair in PAIRS)), {}),
    "to is the consumer": (text(["from", "to"], *(pair[::-1] for pair in PAIRS)), {"consumer_column": "to"}),
    "yes and no": (text(["consumer", "resource", "link"], *((*p, "yes") for p in PAIRS), ["alga", "NA", "no"]), {}),
    "remarks": (
        text(*labelled(across=[*NAMES, "Notes"], rows=[[*row, "rare" * row[0]] for row in ROWS])),
        ROW,
    ),
    "margins": (
        text(*labelled("", [*NAMES, "Sum"], [*NAMES, "Sum"], [*([*r, sum(r)] for r in ROWS), [2, 1, 1, 1, 5]])),
        ROW,
    ),
    "labels last": (text(*([*row[1:], row[0]] for row in labelled("name", down=NAMES[::-1], rows=ROWS[::-1]))), ROW),
    "apostrophes in the remarks": (text(["consumer", "resource", "by"], *((*p, "O'Neill's") for p in PAIRS)), {}),
    "remarks before the matrix": (
        text(["Species", "Remarks", *NAMES], *([n, f"seen {i} times in May", *ROWS[i]] for i, n in enumerate(NAMES))),
        ROW,
    ),
    "names, then numbers": (
        text(["Species", "No", 1, 2, 3, 4], *([n, i + 1, *ROWS[i]] for i, n in enumerate(NAMES))),
        ROW,
    ),
    "percentages": (text(*labelled(), ["Total (%)", *["1"] * 4]).replace("1", "50%").replace(",0", ",0%"), ROW),
    "y and n": (text(["consumer", "resource", "link"], *((*p, "Y") for p in PAIRS), ["alga", "NA", "N"]), {}),
    "a comment for a heading": ("# predator prey\n" + text(*([f'"{n}"' for n in p] for p in PAIRS), sep=" "), {}),
    "numbered rows": (text(*labelled(down=range(1, 5))), ROW),
    "numbers, then names": (
        text(["no", "name", *NAMES], *([i + 1, n, *ROWS[i]] for i, n in enumerate(NAMES))),
        ROW,
    ),
    "scor": (
        "POND\n  4  4\n"
        + "".join(f"{name}\n" for name in NAMES)
        + "  1  .5000000E+02\n -1\n" * 4
        + "".join(f"{b:3}{a:3}  .3000000E+03\n" for a, b in NUMBERED)
        + "  4  1  .0000000E+00\n -1 -1\n",
        {},
    ),
    "graphml": (graphml().encode("utf-16"), {"consumers": "second"}),
    "gml": (
        "graph [ directed 1\n"
        + "".join(f'node [ id {i + 1} label "{n}" ]\n' for i, n in enumerate(NAMES))
        + "".join(f"edge [ source {a} target {b} ]\n" for a, b in NUMBERED * 2)
        + "]",
        FIRST,
    ),
    "pajek project": (
        f"% Pond\r\n*partition x\n*vertices 4\n1\n1\n*network p\n*Vertices 4\n{VERTICES}"
        f"*Arcs\n{text(*NUMBERED, sep=' ')}*vector m\n*vertices 4\n1\n",
        FIRST,
    ),
    "pajek lists": (f"*Vertices 4\n{VERTICES}*Arcslist\n2 1\n3 1\n4 2 3 4\n", FIRST),
    "pajek relations": (
        f'*Vertices 4\n{VERTICES}*Arcs :1 "eats"\n{text(*NUMBERED, sep=" ")}*Arcs :2 "competes"\n2 3\n',
        {"name": "eats"} | FIRST,
    ),
    "pajek matrix": (f"*Vertices 4\n{VERTICES}*Matrix\n{text(*ROWS, sep=' ')}", FIRST),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_web(tmp_path, layout):
    web = read(tmp_path, LAYOUTS[layout][0], **LAYOUTS[layout][1])
    assert (links_of(web), set(web.species)) == (LINKS, set(NAMES))


@pytest.mark.parametrize("layout", [name for name, (_, options) in LAYOUTS.items() if "consumers" in options])
def test_a_direction_that_the_file_does_not_give_is_asked_for(tmp_path, layout):
    with pytest.raises(ValueError, match="does not say who eats whom") as error:
        read(tmp_path, LAYOUTS[layout][0], name=LAYOUTS[layout][1].get("name"))
    assert f"With {LAYOUTS[layout][1]['consumers']!r}, 1 species would be basal: alga." in str(error.value)


@settings(max_examples=60)
@given(st.integers(2, 6), st.integers(0, 10**6), st.sampled_from(",; \t"), st.sampled_from(["", "V", "index"]))
def test_a_matrix_without_names(tmp_path_factory, richness, seed, sep, heading):
    matrix = np.random.default_rng(seed).integers(2, size=(richness, richness))
    frame = pd.DataFrame(matrix, columns=[f"V{n + 1}" for n in range(richness)] if heading == "V" else None)
    content = frame.to_csv(sep=sep, header=bool(heading), index=heading == "index")
    assert read(tmp_path_factory.mktemp("web"), content, consumers="columns").adjacency.tolist() == matrix.T.tolist()


@pytest.mark.parametrize(
    ("heading", "written", "options"),
    [
        ("body mass (kg)", lambda grams: grams / 1000, {}),
        ("mass_µg", lambda grams: grams * 1e6, {}),
        ("BodyMassMg", lambda grams: grams * 1000, {}),
        ("log10 mass [g]", np.log10, {}),
        ("M", lambda grams: grams * 1000, {"mass_unit": "mg"}),
    ],
)
def test_masses_come_in_grams(tmp_path, heading, written, options):
    rows = [(name.upper(), str(written(mass)).replace(".", ","), 7) for name, mass in (MASSES | {"cod": 9}).items()]
    (tmp_path / "masses.csv").write_text(text(["Taxon", heading, "Biomass"], *rows, sep=";"), "utf-8")
    web = read(tmp_path, LIST, masses=tmp_path / "masses.csv", **options)
    assert dict(zip(web.species, web.body_mass, strict=True)) == pytest.approx(MASSES)


def test_a_cheddar_folder_has_its_unit_and_its_isolated_species(tmp_path):
    nodes = text(["node", "M", "N"], *((name, mass / 1000, 5) for name, mass in MASSES.items()), ["moss", "NA", 1])
    web = read(tmp_path, {"trophic.links.csv": LIST, "nodes.csv": nodes, "properties.csv": "title,M.units\nPond,kg\n"})
    assert web.species == jw.read_web(tmp_path / "trophic.links.csv").species == (*NAMES, "moss")
    assert web.body_mass == pytest.approx([*MASSES.values(), np.nan], nan_ok=True)
    with pytest.raises(ValueError, match="no body mass: moss"):
        jw.presets.warming_web(web)


DOUBTS = {
    r"Conflicting.*cod \(2 to 8 g\)": (
        "consumer,resource,con.mass.mean.g.,res.mass.mean.g.\ncod,a,2,-999\ncod,b,8,1\n",
        {},
    ),
    "states no unit": ("consumer,resource,consumer_mass\ncod,a,2\n", {}),
    "'Amphithoe valida' and 'Ampithoe valida'": ("consumer,resource\nAmphithoe valida,Ampithoe valida\n", {}),
    "by position": (text(*labelled(across=[f"{name} (N=1)" for name in NAMES[:3]] + NAMES[3:])), ROW),
    "1 columns name no row": (text(*labelled(across=["otter", *NAMES[1:]])), ROW),
    "1 cells are marked as missing": (MATRIX.replace(",0", ",NA", 1), ROW),
    "1 is Épinoche": (
        text(*labelled("", [1, 2, 3], NAMES[::-1], np.transpose(ROWS)[::-1, :0:-1])),
        {"consumers": "columns"},
    ),
    "only two trophic levels": (",a,b,c\nd,1,0,1\ne,0,1,1\n", ROW),
    "Lines 3 are shorter": (MATRIX.replace("NA,1,0,", "NA,1,"), ROW),
    r"may be data: Line 6 \(moss\)": (MATRIX + "moss\n", ROW),
    r"may be data: Line 1 \(moss\)": ("moss\n" + text(*PAIRS), FIRST),
    "Left out as remarks: the column 'otter'": (",a,b,otter\na,0,1,y\nb,0,0,\nc,1,0,y\n", ROW),
    "Windows-1252 was assumed for web.txt, which gives 'Épinoche'": (LIST.encode("cp1252"), {}),
    "third column has no heading": ("a,b,1\nb,c,0\n", FIRST),
    "their 'weight' is -1": ("consumer,resource,weight\na,b,1\nb,c,-1\n", {}),
    "their 'diet fraction' is 0": ("consumer,resource,diet fraction\na,b,1\nb,c,0\n", {}),
    "'NA' counts as a species": ("consumer,resource\nflea,alga\nalga,NA\n", {}),
    "Column 3 has no heading": ("consumer,resource,\nfox,hare,vole\n", {}),
    "whose mass it is": ("consumer,resource,mass (g)\nfox,hare,5\n", {}),
    "2 values of 'site' are pooled": ("consumer,resource,site\nfox,hare,A\nfox,vole,B\n", {}),
    "not from 'consumer dry mass'": ("consumer,resource,consumer mass (g),consumer dry mass\nfox,hare,5,1\n", {}),
    "not read: web.gml": ({"links.csv": LIST, "web.gml": "graph [ ]"}, {}),
    "not used: 'more'": ({"links.csv": LIST, "more.csv": "pike,alga\npike,NA\n"}, {}),
    "in no link, and left out: moss": ({"links.csv": LIST, "nodes.csv": "node,M (g)\nalga,1\nmoss,2\n"}, {}),
    r"section \*Events in line 2": ("*Vertices 2\n*Events\nAV 3\n*Arcs\n1 2\n", FIRST),
    "A name needs quotes": ("*Vertices 2\n1 mud snail\n2 alga\n*Arcs\n1 2\n", FIRST),
    "Only one end of a link is named in lines 3": ("consumer,resource\na,b\n,c\n", {}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_a_warning(tmp_path, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(tmp_path, DOUBTS[doubt][0], **DOUBTS[doubt][1])


LAUGHS = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'
REFUSED = {
    "the first of each pair, not 'second'": (LIST, {"consumers": "second"}),
    "'rows' does not suit": (LIST, ROW),
    "2 webs: 'Sea', 'Pond'": (LAYOUTS["two webs"][0], {}),
    "2 webs: 'a', 'b'": (LAYOUTS["sheets"][0], ROW),
    "may be a heading or a link": (LIST.replace("consumer,resource", "Räuber,Beute"), FIRST),
    "Line 3 has '-1' under 'alga'": (MATRIX.replace("NA,1", "NA,-1"), ROW),
    "labelled 'NA'": (MATRIX.replace("mud snail", "NA"), ROW),
    "no links": ("node,M\na,1\nb,2\n", {}),
    "under TL look like traits": (text(*labelled(across=[*NAMES, "TL"], rows=[[*row, 2] for row in ROWS])), ROW),
    "under EE look like traits": (",a,b,EE\na,0,0.5,0.2\nb,0.5,0,0.4\n", ROW),
    "stand for none of its rows": (",1,7\na,0,1\nb,0,0\nc,1,0\n", ROW),
    "its rows have only numbers": (",a,b,c\n1,0,1,1\n2,0,0,1\n", ROW),
    "any of the columns 'prey_raw', 'prey_lumped'": (LAYOUTS["chosen columns"][0], {}),
    "No heading has 'eater'": (text(*PAIRS), {"consumer_column": "eater"}),
    "a matrix, so it has no": (workbook(a=labelled()), {"consumer_column": "NA"} | ROW),
    "there twice, as 'prey 2'": ("predator,prey,prey 2\nfox,hare,vole\n", {}),
    "spreadsheet error #REF!": ("consumer,resource\n#REF!,alga\n", {}),
    "flea has '<0.01'": ("consumer,resource,consumer mass (g)\nflea,alga,<0.01\nfish,flea,4\n", {}),
    "no plain unit": ("consumer,resource,consumer mass (10^-3 g)\ncod,a,2\n", {}),
    "2 relations: 'eats', 'competes'": (LAYOUTS["pajek relations"][0], FIRST),
    "needs 2 x 2 numbers, not 3": ("*Vertices 2\n*Matrix\n0 1\n0\n", FIRST),
    "Line 3 has a NUL": (LIST.replace("mud", "m\0d", 1), {}),
    "Another table starts in line 8": (LIST + "\nspecies,mass (g)\nalga,1\n", {}),
    "Matrix Market": ("%%MatrixMarket matrix coordinate\n3 3 2\n1 2 1\n2 3 1\n", FIRST),
    "Unknown encoding 'ansi-ish'": (LIST, {"encoding": "ansi-ish"}),
    "Unknown encoding 'hex'": (LIST, {"encoding": "hex"}),
    "is not text in utf-8": (LIST.encode("cp1252"), {"encoding": "utf8"}),
    "No heading has .* Windows-1252 was assumed": (
        text(["щука", "плотва"], ["щука", "ёрш"]).encode("cp1251"),
        {"consumer_column": "щука"},
    ),
    "their 'type' is competition": ("consumer,resource,type\na,b,predation\nb,c,competition\n", {}),
    "may run the other way": ("consumer,resource,type\na,b,eats\nb,c,eatenBy\n", {}),
    "If these are logarithms": ("consumer,resource,consumer mass (g)\nflea,alga,-2.5\n", {}),
    "is more like 'Baetis niger'": (",Baetis nig.,Baetis ver.\nBaetis vernus,0,1\nBaetis niger,0,0\n", ROW),
    "is not square": (text(*ROWS[:3], *ROWS), ROW),
    "is there twice": ("predator,prey,prey\nfox,hare,vole\n", {}),
    "names several species": ('predator,prey\nfox,"hare; vole"\nhare,grass\nvole,grass\n', {}),
    "cod has 'big'": ("consumer,resource,consumer mass\ncod,a,big\n", {}),
    "unit of .* is not known": ("consumer,resource,consumer mass (lb)\ncod,a,2\n", {}),
    "which base": ("consumer,resource,consumer log mass\ncod,a,2\n", {}),
    "defines entities": (graphml(LAUGHS), FIRST),
    "cannot be read as GraphML": (graphml()[:-20], FIRST),
    "have no direction": (graphml().replace('"directed"', '"undirected"'), FIRST),
    "Line 3 cannot be read as Pajek": ("*Vertices 2\n*Arcs\n1 3\n", FIRST),
    "limit of 4,096": ("*Vertices 999999999999\n", FIRST),
    "5,001 species is past the limit": ("consumer,resource\n" + text(*((n, n + 1) for n in range(5000))), {}),
    "limit of 1,100,000 lines": ("a,b\n" * (delimited.MOST_ROWS + 1), FIRST),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_named(tmp_path, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, REFUSED[message][0], **REFUSED[message][1])


ODD = [
    "=1+1",
    "'=x",
    "<script>",
    "NA",
    'a, "b"; c',
    "7",
    "1",
    "x",
    "prey",
    "predator",
    "M",
    "Total",
    "# 1",
    "É",
    "source",
    "to",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(ODD), min_size=1, max_size=5, unique=True) | st.none(), st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore:Names that nearly", "ignore:'Total' counts as a species")
def test_what_is_written_reads_back_the_same(tmp_path_factory, names, seed):
    random, richness = np.random.default_rng(seed), len(names or "abc")
    masses = np.exp(random.normal(0, 9, richness)).round(3) + 0.125 if seed % 2 else None
    web = jw.FoodWeb(
        random.integers(2, size=(richness,) * 2), masses, names, mass_scatter=seed % 3 * random.random(richness)
    )
    paths = [tmp_path_factory.mktemp("web") / name for name in ("web.csv", "web.graphml")]
    for path in paths:
        jw.write_web(web, path)
    assert '"=' not in paths[0].read_text("utf-8")
    for source in (*paths, web.to_networkx(), web.to_pandas()):
        back = jw.read_web(source)
        assert (back.species, back.adjacency.tolist()) == (web.species, web.adjacency.tolist())
        if not isinstance(source, pd.DataFrame):
            np.testing.assert_equal((back.body_mass, back.mass_scatter), (web.body_mass, web.mass_scatter))


@pytest.mark.parametrize("links", [2, 3, 4])
@pytest.mark.parametrize("weight", [[], [0.5]])
def test_a_short_list_of_numbers_is_no_matrix(tmp_path, links, weight):
    web = read(tmp_path, text(*([n + 2, n + 1, *weight] for n in range(links)), sep=" "), consumers="first")
    assert links_of(web) == {(str(n + 2), str(n + 1)) for n in range(links)}


def test_a_users_own_frame_and_graph():
    assert links_of(jw.read_web(pd.DataFrame(PAIRS, columns=["predator", "prey"]))) == LINKS
    assert links_of(jw.read_web(nx.DiGraph(PAIRS), "first")) == LINKS
    assert set(jw.FoodWeb(ROWS, species=NAMES).to_networkx().edges) == {(prey, eater) for eater, prey in LINKS}


@pytest.mark.parametrize("links", [3, 5])
def test_a_list_with_as_many_rows_as_columns(tmp_path, links):
    heading = ["consumer_id", "resource_id", "count", "year", "type"][:links]
    web = read(tmp_path, text(heading, *([n + 2, n + 1, 7, 2020, "predation"][:links] for n in range(links))))
    assert links_of(web) == {(str(n + 2), str(n + 1)) for n in range(links)}


@pytest.mark.parametrize("table", ["id,mass (g)\n2,20\n1,1\n3,300\n", "species,TL,mass (g)\na,2,1\nb,1,20\nc,2,300\n"])
def test_species_without_names_take_their_masses_in_order(tmp_path, table):
    (tmp_path / "masses.csv").write_text(table)
    with pytest.warns(UserWarning, match="matched in order|places in the table"):
        web = read(tmp_path, "0,1,0\n0,0,1\n0,0,0\n", consumers="columns", masses=tmp_path / "masses.csv")
    assert web.body_mass.tolist() == [1, 20, 300]


def test_a_genus_and_an_epithet_make_one_name(tmp_path):
    web = read(tmp_path, "pred.genus,pred.species,prey.genus,prey.species\nSciurus,vulgaris,Calluna,vulgaris\n")
    assert links_of(web) == {("Sciurus vulgaris", "Calluna vulgaris")}


def test_a_group_called_predators_heads_no_list(tmp_path):
    web = read(tmp_path, "Prey,Grazers,Top predators\nalga,1,0\nGrazers,0,1\nworm,0,1\nmidge,0,1\n")
    assert links_of(web) == {("Grazers", "alga"), *(("Top predators", one) for one in ("Grazers", "worm", "midge"))}


def test_gml_keeps_its_exponents(tmp_path):
    nodes = 'node [ id 0 label "1e5" mass 1e-05 ] node [ id 1 label "b" mass 2e+06 ]'
    web = read(tmp_path, f"graph [ directed 1 {nodes} edge [ source 0 target 1 ] ]", consumers="second", mass_unit="g")
    assert (web.species, web.body_mass.tolist()) == (("1e5", "b"), [1e-5, 2e6])


def test_a_frame_with_a_default_index_reads_as_its_csv_does():
    assert links_of(jw.read_web(pd.DataFrame(ROWS, columns=NAMES), "rows")) == LINKS


@pytest.mark.parametrize("links", ["*Matrix\n0 1 1\n1 0 0\n", "*Edges\n4 1\n1 5\n2 3\n"])
def test_pajek_with_two_modes(tmp_path, links):
    web = read(tmp_path, "*Vertices 5 2\n1 oak\n2 elm\n3 moth\n4 aphid\n5 weevil\n" + links, consumers="second")
    assert links_of(web) == {("aphid", "oak"), ("weevil", "oak"), ("moth", "elm")}


def test_graphml_gives_its_default_mass(tmp_path):
    key = '<key id="m" for="node" attr.name="mass (mg)" attr.type="double"><default>20</default></key><graph '
    content = graphml().replace("<graph ", key).replace('id="n1">', 'id="n1"><data key="m">500</data>')
    assert read(tmp_path, content, consumers="second").body_mass.tolist() == [0.02, 0.5, 0.02, 0.02]


def test_scor_numbers_from_100_up_run_together(tmp_path):
    names = "".join(f"s{n + 1}\n" for n in range(102))
    web = read(
        tmp_path, f"BAY\n102100\n{names}" + " -1\n" * 4 + "  1101  .1E+01\n101102  .1E+01\n 12  3  .1E+01\n -1\n"
    )
    assert links_of(web) == {("s101", "s1"), ("s102", "s101"), ("s3", "s12")}


@pytest.mark.parametrize(
    "rows", [[["consumer", "resource"], ["flea", "=C1"]], [[None, "a", "b"], ["a", 0, "=1+0"], ["b", 0, 0]]]
)
def test_a_formula_that_was_never_calculated_is_named(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "web.xlsx")
    with pytest.raises(ValueError, match=r"Cell Sheet![BC]2 holds a formula that was never calculated"):
        jw.read_web(tmp_path / "web.xlsx")


def test_a_row_of_units_gives_the_masses_theirs(tmp_path):
    web = read(tmp_path, "consumer,resource,consumer mass\n,,mg\nflea,alga,20\n")
    assert web.body_mass == pytest.approx([0.02, np.nan], nan_ok=True)


def test_a_density_is_no_body_mass(tmp_path):
    assert (
        read(tmp_path, {"links.csv": LIST, "nodes.csv": text(["node", "mass (g/m2)"], *MASSES.items())}).body_mass
        is None
    )


def test_a_shared_table_of_species_adds_none_from_other_webs(tmp_path):
    files = {"links.csv": LAYOUTS["two webs"][0], "nodes.csv": text(["node", "M (g)"], *MASSES.items(), ["cod", 9])}
    assert set(read(tmp_path, files, name="Pond").species) == set(NAMES)


R_WEBS = {
    "as fluxweb keeps it": (
        {
            "lake": {
                "mat": np.transpose(ROWS) * 1.0,
                "bodymasses": np.array([*MASSES.values()]),
                "names": np.array(NAMES),
            }
        },
        {"consumers": "columns", "mass_unit": "g"},
    ),
    "as cheddar keeps it": (
        {
            "lake": {
                "nodes": r_frame({"node": NAMES, "M": [mass / 1000 for mass in MASSES.values()]}),
                "properties": {"title": "Pond", "M.units": "kg"},
                "trophic.links": r_frame(pd.DataFrame(PAIRS, columns=["consumer", "resource"])),
            }
        },
        {},
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", R_WEBS)
def test_an_r_file(tmp_path, way):
    rdata.write_rda(tmp_path / "lake.RData", R_WEBS[way][0])
    web = jw.read_web(tmp_path / "lake.RData", **R_WEBS[way][1])
    assert links_of(web) == LINKS
    assert dict(zip(web.species, web.body_mass, strict=True)) == pytest.approx(MASSES)


CODE_PAGES = {
    "cp1250": ("sandacz", "różanka", "jeżówka"),
    "cp1251": ("судак", "уклейка", "коретра"),
    "gbk": ("鳜鱼", "麦穗鱼", "轮虫"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_a_code_page_is_named_by_the_user_or_by_the_file(tmp_path, encoding):
    top, middle, base = names = CODE_PAGES[encoding]
    pairs = [(top, middle), (middle, base)]
    files = {
        "links.csv": text(["consumer", "resource"], *pairs).encode(encoding),
        "nodes.csv": text(["node", "mass (g)"], *zip(names, (9, 2, 1), strict=True)).encode(encoding),
    }
    web = read(tmp_path, files, encoding=encoding)
    assert (links_of(web), web.body_mass.tolist()) == (set(pairs), [9, 2, 1])
    assert tuple(jw.read_table(tmp_path / "nodes.csv", encoding=encoding)["node"]) == names
    for reader in (jw.read_web, jw.read_table):
        with pytest.warns(UserWarning, match="Windows-1252 was assumed for links.csv.*--encoding"):
            reader(tmp_path / "links.csv")

    xml = f'<?xml version="1.0" encoding="{encoding}"?>' + html.unescape(
        "".join(nx.generate_graphml(nx.DiGraph(pairs)))
    )
    assert links_of(read(tmp_path, xml.encode(encoding), consumers="first")) == set(pairs)


@pytest.mark.filterwarnings("error")
def test_a_unit_in_windows_1252_is_no_cause_for_doubt(tmp_path):
    web = read(tmp_path, "consumer,resource,consumer mass (µg)\nflea,alga,20\n".encode("cp1252"))
    assert web.body_mass[0] == pytest.approx(2e-5)
    assert list(jw.read_table(tmp_path / "web.txt"))[2] == "consumer mass (µg)"


def saved_by_r(path, names, encoding, stated):
    """A matrix of links, written byte by byte. Its strings are in the session's encoding, so they have no marks."""

    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def string(one):
        return numbers(9, len(one.encode(encoding))) + one.encode(encoding)

    head = numbers(3, 0x40000, 0x30500, len(stated)) + stated.encode() if stated else numbers(2, 0x30400, 0x20300)
    labels = numbers(16, 2) + b"".join(map(string, names))
    attributes = numbers(0x402, 1) + string("dim") + numbers(13, 2, 2, 2)
    attributes += numbers(0x402, 1) + string("dimnames") + numbers(19, 2) + 2 * labels + numbers(254)
    path.write_bytes(b"X\n" + head + numbers(0x20D, 4, 0, 0, 1, 0) + attributes)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", CODE_PAGES)
def test_an_r_file_is_read_in_the_encoding_that_it_states(tmp_path, encoding):
    names, path = CODE_PAGES[encoding][:2], tmp_path / "web.rds"
    assert links_of(jw.read_web(saved_by_r(path, names, encoding, encoding.upper()), "rows")) == {names}
    for stated in (None, "ANSI_X3.4-1968"):
        assert links_of(jw.read_web(saved_by_r(path, names, "utf-8", stated), "rows")) == {names}
        assert links_of(jw.read_web(saved_by_r(path, names, encoding, stated), "rows", encoding=encoding)) == {names}
        with pytest.raises(ValueError, match=r"not in UTF-8.*--encoding"):
            jw.read_web(path, "rows")


NUMBERS_FOR_NAMES = {
    "biomass after an unknown heading": "eel,prey,predator biomass (g/m2)\nroach,flea,0.5\npike,roach,0.2\n",
    "whole amounts": "eel,prey,predator length\nroach,flea,12\npike,roach,60\n",
    "amounts at both ends": "eel,meal,predator length,prey length\nroach,flea,12,1\npike,roach,60,12\n",
    "counts at both ends": "eel,meal,number of predators,number of prey\nroach,flea,2,30\npike,roach,1,2\n",
    "row numbers under unknown headings": "Nr,Beute,Räuber\n1,alga,flea\n2,flea,roach\n3,roach,pike\n",
    "ids against names": "consumer_id,resource_name\n1,alga\n2,flea\n",
    "amounts with a gap": "from,to\n0.5,alga\nNA,flea\n7,roach\n",
    "percentages": "from,to\n50%,alga\n20%,flea\n",
    "a list of masses": "alga,1.5\nflea,20\nalga,3\n",
    "two columns of masses": "1.5,20\n20,300\n1.5,300\n",
    "numbered pairs of ids": "1,12,11\n2,13,12\n3,13,11\n4,14,13\n",
    "pandas' index and heading": pd.DataFrame([[12, 11], [13, 12], [13, 11], [14, 13]]).to_csv(),
    "a matrix after masses": text(*labelled("", down=MASSES.values())),
    "a matrix after row numbers with gaps": text(*labelled("", down=[2, 5, 6, 9])),
    "a matrix under years": text(*labelled("", across=range(2020, 2024))),
}


@pytest.mark.parametrize("case", NUMBERS_FOR_NAMES)
def test_a_column_of_numbers_names_no_species(tmp_path, case):
    for consumers in ("rows", "columns") if "matrix" in case else ("first", "second"):
        with pytest.raises(ValueError, match=r"numbers|number the rows|amounts|-column"):
            read(tmp_path, NUMBERS_FOR_NAMES[case], consumers=consumers)


def test_the_columns_that_are_asked_for_settle_it(tmp_path):
    web = read(tmp_path, NUMBERS_FOR_NAMES["biomass after an unknown heading"], consumer_column="eel")
    assert (links_of(web), web.biomass[0]) == ({("roach", "flea"), ("pike", "roach")}, 0.5)


def test_the_row_numbers_of_a_sorted_frame_are_no_species():
    assert links_of(jw.read_web(pd.DataFrame(NUMBERED).sort_values(1), "first")) == {
        (str(one), str(other)) for one, other in NUMBERED
    }


@pytest.mark.parametrize("numbers", [[0.5, 2.5, 7, 9], [1, 2, 3, 4]])
def test_numbers_do_not_displace_the_names_of_a_graph(numbers):
    graph = nx.DiGraph(PAIRS)
    nx.set_node_attributes(graph, dict(zip(NAMES, numbers, strict=True)), "label")
    assert links_of(jw.read_web(graph, "first")) == LINKS


def test_nodes_of_one_name_are_told_apart_by_stage_or_by_id(tmp_path):
    nodes = [(1, "alga", ""), (2, "eel", "larva"), (3, "eel", "adult"), (4, "midge", ""), (5, "midge", ""), (6, "", "")]
    files = {
        "links.csv": text(["ConsumerNodeID", "ResourceNodeID"], *((n + 1, n) for n in range(1, 6))),
        "nodes.csv": text(["NodeID", "WorkingName", "Stage"], *nodes),
    }
    assert read(tmp_path, files).species == ("alga", "eel (larva)", "eel (adult)", "midge (4)", "midge (5)", "6")


def test_a_species_without_biomass_or_links_was_absent(tmp_path):
    nodes = text(["node", "biomass"], ["alga", 3], ["flea", 0], ["otter", 0], ["moss", 2])
    with pytest.warns(UserWarning, match=r"Left out as absent.*\(1\): otter"):
        web = read(tmp_path, {"links.csv": "consumer,resource\nflea,alga\n", "nodes.csv": nodes})
    assert web.species == RealWeb.read(tmp_path).web.species == ("alga", "flea", "moss")
    assert RealWeb.read(tmp_path, drop="otter").web.species == web.species
    assert "otter" in RealWeb.read(tmp_path, keep="otter").web.species


def test_a_table_of_species_may_have_columns_named_after_its_rows(tmp_path):
    files = {
        "diet.csv": "Group,cod,krill\nkrill,1,0\ndiatom,0,0.9\nDetritus,0,0.1\n",
        "groups.csv": "Group,Biomass,PB,QB,Detritus\ncod,1,0.4,3,1\nkrill,8,5,20,1\ndiatom,30,90,,1\nDetritus,70,,,0\n",
    }
    web = read(tmp_path, files, consumers="columns")
    assert links_of(web) == {("cod", "krill"), ("krill", "diatom"), ("krill", "Detritus")}
    assert dict(zip(web.species, web.biomass, strict=True)) == {"cod": 1, "krill": 8, "diatom": 30, "Detritus": 70}


@pytest.mark.parametrize("folder", ["data/webs", "cases/inputs"])
def test_real_webs(outside_file, folder):
    for entry in json.loads(outside_file(f"{folder}/expected.json").read_text("utf-8")):
        if entry.get("kind", "web") != "web":
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                web = jw.read_web(outside_file(f"{folder}/{entry['path']}"), **entry["options"])
        except ValueError as error:
            if entry.get("may_refuse") and "--consumer-column" in str(error):
                continue
            raise
        found = {"species": web.richness, "links": web.adjacency.sum(), "basal": web.is_producer.sum()}
        for key, values in (("with_mass", web.body_mass), ("with_biomass", web.biomass)):
            found[key] = 0 if values is None else np.isfinite(values).sum()
        assert {key: found.get(key, value) for key, value in entry.items()} == entry
        assert set(entry.get("names", ())) <= set(web.species)
