"""A table as an xarray Dataset, with a dimension for each axis of the study."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jaxweb.studies.grid import Axis
from jaxweb.studies.selection import Cells
from jaxweb.studies.table_kinds import TABLES

_MOST_VALUES = 500_000_000


def row_keys(table: str, columns: Sequence[str], cells: Cells) -> list[str]:
    return TABLES[table].keys_among([name for name in columns if name not in cells.values])


def cube(table: pa.Table, keys: Sequence[str], cells: Cells, units: Mapping[str, str]) -> Any:
    """Rows that nothing else tells apart, such as a species' extremes, go along a last dimension `row`."""
    import xarray

    coordinates, places = {}, {}
    for name, position in cells.positions(np.asarray(table["run"])).items():
        values = cells.values[name]
        if name != "replicate" or len(values) > 1:
            chosen = cells.chosen.get(name, np.ones(len(values), bool))
            labels = np.asarray(values if isinstance(values, range) else Axis(name, list(values)).column)
            coordinates[name], places[name] = labels[chosen], (np.cumsum(chosen) - 1)[position]
    for name in keys:
        coordinates[name], places[name] = np.unique(np.asarray(table[name]), return_inverse=True)
    flat = np.ravel_multi_index(tuple(places.values()), _shape(coordinates, 1))
    order = np.argsort(flat, kind="stable")
    if (repeat := np.arange(len(flat)) - np.searchsorted(flat[order], flat[order])).any():
        coordinates["row"], places["row"] = np.arange(repeat.max() + 1), repeat[np.argsort(order)]

    names = [name for name in table.column_names if name not in coordinates and name != "run"]
    shape, variables = _shape(coordinates, len(names)), {}
    for name in names:
        is_text = pa.types.is_string(table[name].type)
        dense = np.full(shape, None if is_text else np.nan)
        dense[tuple(places.values())] = np.asarray(table[name] if is_text else table[name].cast(pa.float64()))
        variables[name] = (list(coordinates), dense)
    dataset = xarray.Dataset(variables, coordinates)
    for name in {*names, *coordinates} & units.keys():
        dataset[name].attrs["units"] = units[name]
    return dataset


def _shape(coordinates: Mapping[str, np.ndarray], variables: int) -> list[int]:
    shape = [len(values) for values in coordinates.values()]
    if (size := math.prod(shape) * variables) > _MOST_VALUES:
        raise ValueError(
            f"That Dataset would hold {size:,} values, past the limit of {_MOST_VALUES:,}. Load fewer columns or cells."
        )
    return shape
