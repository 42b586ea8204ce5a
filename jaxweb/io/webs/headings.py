"""What the headings of a web's tables mean."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from jaxweb.checks import choice
from jaxweb.files import unguarded
from jaxweb.io.sheets import Cell
from jaxweb.io.table import text_of
from jaxweb.webs.names import letters

EXTRAS = ("mass_scatter", "is_mass_filled")
GRAMS = {"pg": 1e-12, "ng": 1e-9, "ug": 1e-6, "mg": 1e-3, "g": 1.0, "kg": 1e3, "t": 1e6}
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "µ": "u", "μ": "u", "milli": "m", "kilo": "k"}
_ROLES = {"consumer": "(consumer|predator|pred|con|eater)s?", "resource": "(resource|prey|res|food|diet)(item)?s?"}
_NAMES = (
    "",
    "(scientific|latin)?name",
    "taxonomy|taxon|taxa|species|sp|node",
    "(species|taxon|node)name",
    "id|code|no",
)
_MASS = re.compile(
    r"((mean|avg|average|adult|individual|dry|wet|fresh|body|log10|log|ln)*)(mass|masses|weight|m|bm)(mean|dry|wet|log10)*"
)
_END = re.compile(
    r"source|target|from|to|tail|head|(sp|species|sptaxon|taxon|node|vertex|v|x|col|column)(1|2|a|b|from|to|i|j)"
)


def name_in(cell: Cell) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return unguarded(" ".join(text_of(cell).split()))


def role_of(heading: str) -> str | None:
    return next((role for role in _ROLES if column_of(role, [heading])), None)


def column_of(role: str, headings: Iterable[str]) -> str | None:
    """The column that names each link's consumer, or its resource. Names go before codes."""
    keys = {heading: letters(re.sub(r"\(.*?\)", "", heading)) for heading in headings}
    patterns = (f"{_ROLES[role]}({name})|({name})(of)?{_ROLES[role]}" for name in _NAMES)
    return next((heading for pattern in patterns for heading in keys if re.fullmatch(pattern, keys[heading])), None)


def is_end(heading: str) -> bool:
    """A heading such as "from", which says nothing of who eats whom."""
    return bool(_END.fullmatch(letters(heading)))


def _unit(word: str) -> str | None:
    for prefix, letter in _PREFIXES.items():
        word = word.replace(prefix, letter)
    word = re.sub(r"gram(me)?s?$", "g", re.sub(r"^tonnes?$", "t", word))
    return word if word in GRAMS else None


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def is_mass(heading: str, role: str | None = None) -> bool:
    """Of a body, so not "Biomass". With a role, of that end of a link."""
    key = "".join(word for word in _words(re.sub(r"[(\[].*?[)\]]", "", heading)) if not _unit(word) and word != "in")
    if role is not None:
        prefix = f"({_ROLES[role]}|{role[0]})"
        match = re.fullmatch(f"{prefix}(?P<rest>{_MASS.pattern})", key) or re.fullmatch(
            f"(?P<rest>.+?)(of)?{prefix}", key
        )
        key = match["rest"] if match else ""
    return bool(_MASS.fullmatch(key))


def grams_in(
    heading: str, stated: str | None, given: str | None
) -> tuple[Callable[[np.ndarray], np.ndarray], str | None]:
    """What turns a column into grams, and its unit if anything says so."""
    words = _words(heading)
    own = next(filter(None, map(_unit, words + _words(stated or ""))), None)
    given = given and choice("mass unit", _unit(given.lower()) or given, GRAMS)
    if own and given and own != given:
        raise ValueError(f"{heading!r} is in {own}, not in {given}. Leave the mass unit out.")
    unit = own or given
    if not unit and (stated or re.search(r"[(\[]", heading)) and not letters(heading).startswith(("log", "ln")):
        raise ValueError(f"The unit of {heading!r} is not known{f': {stated!r}' * bool(stated)}. Give the mass unit.")
    if "log10" in letters(heading) or "ln" in words or letters(heading).startswith("ln"):
        base = 10.0 if "log10" in letters(heading) else np.e
        return lambda logs: GRAMS[unit or "g"] * base**logs, unit
    if "log" in letters(heading):
        raise ValueError(f"{heading!r} does not say to which base it is. Write log10 or ln in the heading.")
    return lambda masses: GRAMS[unit or "g"] * masses, unit
