"""Read a food web, whatever its layout."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

from jaxweb.checks import brief, first_few
from jaxweb.files import guarded
from jaxweb.io.sheets import Row, Sheet, cell_of, read_sheets
from jaxweb.io.table import Table
from jaxweb.io.text import check_file, read_text, start_of
from jaxweb.io.webs import graphs
from jaxweb.io.webs.draft import MATRIX, PAIRS, Draft
from jaxweb.io.webs.frames import Matrix, find_matrix
from jaxweb.io.webs.lists import chosen_web, from_list, headless, link_heading
from jaxweb.io.webs.matrices import from_matrix
from jaxweb.io.webs.nodes import add_nodes, mass_table, node_heading, stated_unit
from jaxweb.webs.description import slips
from jaxweb.webs.food_web import FoodWeb, with_known_masses

_TABLES, _GRAPHS = (".csv", ".tsv", ".txt", ".xlsx"), (".graphml", ".gml", ".net", ".paj")
_MOST_FILES = 50  # in a folder


class Reading(NamedTuple):
    web: FoodWeb
    notes: list[str]
    doubts: list[str]


def read_web(
    path: Any,
    consumers: str | None = None,
    name: str | None = None,
    *,
    masses: str | os.PathLike[str] | None = None,
    mass_unit: str | None = None,
    decimal: str | None = None,
) -> FoodWeb:
    """Read a web as it stands: nothing is dropped or filled in, and an unknown mass is NaN. A doubt gives a warning.

    Args:
        path: a list of links or a matrix, as text or xlsx; GraphML, GML or Pajek; a folder with tables of nodes and
            links, such as cheddar's; or a pandas data frame or a networkx graph.
        consumers: "rows" or "columns" of a matrix; "first" or "second" of a pair, where an edge's source is first. It
            is needed unless the headings say so.
        name: which web, sheet or file, if there are several.
        masses: a second file, with a column of names and one of body masses.
        mass_unit: such as "kg" or "mg", if the file states none. Masses are turned into grams.
        decimal: "." or ",", for a file in which a mass such as 1,000 could be read either way.
    """
    found = reading(path, consumers, name, masses, mass_unit, decimal)
    for doubt in found.doubts + slips(found.web.species):
        warnings.warn(f"{doubt}.", stacklevel=2)
    return found.web


def reading(
    source: Any,
    consumers: str | None = None,
    name: str | None = None,
    masses: Any = None,
    mass_unit: str | None = None,
    decimal: str | None = None,
) -> Reading:
    if not isinstance(source, str | os.PathLike | pd.DataFrame | nx.Graph):
        raise TypeError(f"Expected a path, a data frame or a graph, not {brief(source)}. For an array, use FoodWeb.")
    try:
        draft = _draft(source, consumers, name, mass_unit, decimal)
        if not draft.names:
            raise ValueError("It has no species.")
        if masses is not None:
            draft.masses.clear()
            sheets = [sheet for sheet in read_sheets(Path(masses).expanduser()) if sheet.rows]
            if not sheets:
                raise ValueError(f"{masses} is empty.")
            for sheet in [sheet for sheet in sheets if node_heading(sheet) is not None] or sheets[:1]:
                add_nodes(draft, mass_table(sheet, draft, decimal), False, None, mass_unit)
        adjacency = draft.adjacency(draft.direction(consumers))
        extras = {key: [values[one] for one in draft.names] for key, values in draft.extras.items()}
        is_numbered = draft.names == list(map(str, range(len(draft.names))))
        web = FoodWeb(adjacency, None, None if is_numbered else draft.names, mass_scatter=extras.get("mass_scatter"))
        web = with_known_masses(web, draft.body_mass(), extras.get("is_mass_filled"))
    except ValueError as error:
        place = f"{source}: " if isinstance(source, str | os.PathLike) and str(source) not in str(error) else ""
        raise ValueError(f"{place}{error}") from None
    return Reading(web, list(dict.fromkeys(draft.notes)), list(dict.fromkeys(draft.doubts)))


def _draft(source: Any, consumers: str | None, name: str | None, mass_unit: str | None, decimal: str | None) -> Draft:
    if isinstance(source, nx.Graph):
        return graphs.from_graph(source, mass_unit)
    if isinstance(source, pd.DataFrame):
        return _from_sheets([_sheet_of(source)], consumers, name, mass_unit, decimal)
    path = Path(source).expanduser()
    if path.name.lower() == "trophic.links.csv" and path.with_name("nodes.csv").exists():
        path = path.parent
    if path.is_dir():
        files = sorted(
            one for one in path.iterdir() if one.suffix.lower() in _TABLES + _GRAPHS and one.name[0] not in ".~"
        )
        if not 0 < len(files) <= _MOST_FILES:
            raise ValueError(f"A web's folder holds 1 to {_MOST_FILES} tables, not {len(files)}. Give a file.")
        if len(files) == 1:
            return _draft(files[0], consumers, name, mass_unit, decimal)
        tables = [file for file in files if file.suffix.lower() in _TABLES]
        sheets = [one._replace(name=one.name or file.stem) for file in tables for one in read_sheets(file)]
        return _from_sheets(sheets, consumers, name, mass_unit, decimal)
    check_file(path)
    if kind := graphs.graph_format(start_of(path)):
        return graphs.from_graph(graphs.parse_graph(read_text(path, graphs.MOST_BYTES), kind, name), mass_unit)
    return _from_sheets(read_sheets(path), consumers, name, mass_unit, decimal)


def _sheet_of(frame: pd.DataFrame) -> Sheet:
    corner = "\\".join(str(axis.name) for axis in frame.axes if axis.name is not None) if frame.index.name else ""
    rows = [[corner, *frame.columns], *frame.astype(object).where(frame.notna(), None).itertuples()]
    cells = ([cell_of(guarded(one) if str(one).startswith("'") else one) for one in row] for row in rows)
    return Sheet(None, [Row(number, row) for number, row in enumerate(cells)], None)


def _layout(sheet: Sheet, consumers: str | None) -> tuple[int, Matrix | int | None]:
    """How surely a sheet holds a web, from 0 to 2; and its matrix, or the heading of its links."""
    heading = link_heading(sheet)
    # A matrix may have species called "prey" and "predator", or the columns V1 and V2.
    matrix = (
        find_matrix(sheet, consumers in MATRIX)
        if heading is None or len(sheet.rows) <= len(sheet.rows[heading].cells) + heading + 1
        else None
    )
    if matrix and consumers in PAIRS and not matrix.labels and len(matrix.rows[0].cells) <= 3:
        matrix = None  # two or three links between numbered species
    if matrix and matrix.names_repeat:
        return 2, matrix
    if heading is not None:
        return 2, heading
    return (0, None) if matrix is None or node_heading(sheet) is not None else (1, matrix)


def _from_sheets(
    sheets: list[Sheet], consumers: str | None, name: str | None, mass_unit: str | None, decimal: str | None
) -> Draft:
    if not (sheets := [sheet for sheet in sheets if sheet.rows]):
        raise ValueError("It is empty.")
    layouts = {str(sheet.name).strip(): (sheet, *_layout(sheet, consumers)) for sheet in sheets}
    nodes = {
        key: at for key, (sheet, sure, _) in layouts.items() if not sure and (at := node_heading(sheet)) is not None
    }
    surest = max(sure for _, sure, _ in layouts.values())
    webs = [key for key, (_, sure, _) in layouts.items() if sure == surest and key not in nodes]
    if not webs:
        raise ValueError("It lists species, but no links. Give the file of links, or the folder that holds both.")
    if sheets[0].name is not None and (len(webs) > 1 or (name or "").strip() in layouts):
        webs, name = [chosen_web(list(layouts) if name else webs, name and name.strip())], None
    sheet, _, layout = layouts[webs[0]]
    if isinstance(layout, Matrix):
        if name is not None:
            raise ValueError(f"It holds one web. Leave {name!r} out.")
        draft = from_matrix(layout, mass_unit, decimal)
    else:
        draft = from_list(Table(*(headless(sheet) if layout is None else (sheet, layout)), decimal), name, mass_unit)
    for key, heading in nodes.items():
        add_nodes(draft, Table(layouts[key][0], heading, decimal), True, stated_unit(sheets), mass_unit)
    if len(sheets) > 1:
        draft.notes.insert(
            0, f"Links from {webs[0]!r}" + f"; species from {first_few(list(map(repr, nodes)))}" * bool(nodes)
        )
    return draft
