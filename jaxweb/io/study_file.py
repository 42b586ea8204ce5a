"""Read a study file: a sweep written in TOML."""

import math
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from jaxweb import presets
from jaxweb.checks import brief, real_number, unknown, whole_number
from jaxweb.io.text import read_text
from jaxweb.studies.grid import MOST_VALUES, Grid
from jaxweb.webs.food_web import MOST_SPECIES, FoodWeb
from jaxweb.webs.niche import niche_webs

_MOST_BYTES = 5_000_000
_GENERATORS = {"niche": ("count", "richness", "connectance"), "chain": ("richness", "body_mass", "species")}
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "string_type": "text in quotes",
    "bool_type": "true or false",
}


class _Table(BaseModel):
    """Values are checked by the functions that receive them, so a file and a script get the same messages."""

    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise cls._unknown(key)
        return table

    @classmethod
    def _unknown(cls, key: str) -> ValueError:
        return unknown("key", key, cls.model_fields)

    def given(self, *leave_out: str) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.model_fields_set if key not in leave_out}


class _Webs(_Table):
    generator: str | None = None
    count: Any = 1
    richness: Any = None
    connectance: Any = None
    adjacency: Any = None
    body_mass: Any = None
    species: Any = None

    @classmethod
    def _unknown(cls, key: str) -> ValueError:
        if key in _Study.model_fields:
            return ValueError(f"{key} does not belong in [webs]. Move it above the first [section].")
        return unknown("key in [webs]", key, cls.model_fields)

    def build(self, seed: int) -> list[FoodWeb]:
        if self.generator is None and self.adjacency is None:
            raise ValueError('[webs] needs a generator, such as generator = "niche", or an adjacency matrix.')
        if self.generator is not None and self.generator not in _GENERATORS:
            raise unknown("generator", self.generator, _GENERATORS)
        keys = _GENERATORS[self.generator] if self.generator else ("adjacency", "body_mass", "species")
        given = self.given("generator")
        if stray := sorted(set(given) - set(keys)):
            source = f'generator = "{self.generator}"' if self.generator else "adjacency"
            raise ValueError(f"{stray[0]} in [webs] has no use with {source}. Remove one of the two.")
        if self.generator == "niche":
            return niche_webs(**{"count": self.count, **given}, seed=seed)
        if self.generator == "chain":
            given["adjacency"] = np.eye(whole_number("richness", given.pop("richness", 3), 1, MOST_SPECIES), k=-1)
        return [FoodWeb(**given)]


class _Study(_Table):
    preset: str
    webs: _Webs
    grid: dict[str, Any] | None = None
    fixed: dict[str, Any] | None = None
    seed: Any = 0
    t_end: Any = None
    times: Any = None
    window: Any = None
    tolerance: Any = None
    max_steps: Any = None
    keep_species: bool = True


def read_study(path: Path) -> dict[str, Any]:
    """The keyword arguments of `sweep` that a study file stands for."""
    text = read_text(path, _MOST_BYTES)
    try:
        return _arguments(_parse(text))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(text: str) -> _Study:
    try:
        return _Study.model_validate(tomllib.loads(text))
    except RecursionError:
        raise ValueError("Its lists are nested too deeply. Check the brackets.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"This is not valid TOML: {error}. {_syntax_remedy(text, str(error))}") from None
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        if first["type"] == "value_error":
            raise first["ctx"]["error"] from None
        if first["type"] == "missing":
            example = {"preset": 'preset = "warming_web"', "webs": '[webs] with generator = "niche"'}[key]
            raise ValueError(f"{key} is missing. Add it, as in: {example}.") from None
        raise ValueError(f"{key} must be {_EXPECTED[first['type']]}, not {brief(first['input'])}.") from None


def _syntax_remedy(text: str, message: str) -> str:
    line = text.split("\n")[int(match[1]) - 1] if (match := re.search(r"line (\d+)", message)) else text[-200:]
    if re.search("[“”‘’„]", line):  # noqa: RUF001
        return 'Use straight quotes (").'
    if "\xa0" in line:
        return "Replace the no-break space there with a plain one."
    if re.search(r"=\s*-?\d+,\d+\s*(#.*)?$", line):
        return "Write decimals with a point."
    return "Check the quotes, commas and brackets there."


def _arguments(study: _Study) -> dict[str, Any]:
    if study.preset not in presets.__all__:
        raise unknown("preset", study.preset, presets.__all__)
    for section in ("grid", "fixed"):
        if misplaced := [key for key in getattr(study, section) or () if key in _Study.model_fields]:
            raise ValueError(f"{misplaced[0]} does not belong in [{section}]. Move it above the first [section].")
    grid = study.grid and {name: _expand(name, values) for name, values in study.grid.items()}
    Grid(grid).runs(whole_number("count", study.webs.count, 1))  # before the webs are drawn, which takes time
    return study.given() | {
        "preset": getattr(presets, study.preset),
        "webs": study.webs.build(study.seed),
        "grid": grid,
        "times": _expand("times", study.times),
    }


def _expand(name: str, values: Any) -> Any:
    """`{ from = 0, to = 1, step = 0.1 }` as a list. Decimal arithmetic keeps 0.3 from becoming 0.30000000000000004."""
    if not isinstance(values, dict):
        return values
    keys = ("from", "to", "step")
    if stray := [key for key in values if key not in keys]:
        raise unknown(f"key in the range of {name}", stray[0], keys)
    if missing := [key for key in keys if key not in values]:
        raise ValueError(f"The range of {name} has no {missing[0]!r}. Write it as {{ from = 0, to = 40, step = 1 }}.")
    first, last, step = (Decimal(repr(real_number(f"{key!r} of {name}", values[key]))) for key in keys)
    if step == 0 or (last - first) / step < 0:
        raise ValueError(f"The range of {name} is empty: steps of {step:g} never lead from {first:g} to {last:g}.")
    count = math.floor((last - first) / step + Decimal("1e-9")) + 1
    if count > MOST_VALUES:
        raise ValueError(f"The grid is too large: {name} has over {MOST_VALUES:,} values. Check its range and step.")
    return [float(first + index * step) for index in range(count)]
