"""Metabolic classes, and the words that data sets have for them."""

from collections.abc import Sequence

from jaxweb.checks import first_few
from jaxweb.webs.names import letters

CLASSES = PRODUCER, INVERTEBRATE, ECTOTHERM, ENDOTHERM = (
    "producer",
    "invertebrate",
    "ectotherm vertebrate",
    "endotherm vertebrate",
)
_SYNONYMS = {
    PRODUCER: "primaryproducer plant autotroph photoautotroph alga algae phytoplankton detritus deadorganicmaterial",
    INVERTEBRATE: (
        "invert inv invertecto ectotherminvertebrate ectothermicinvertebrate zooplankton protist "
        "bacteria fungi fungus heterotrophicbacteria heterotrophicfungi"
    ),
    ECTOTHERM: "vertebrate vertecto ectovert ectotherm ectothermicvertebrate vertebrateectotherm fish",
    ENDOTHERM: "vertendo endovert endotherm endothermicvertebrate vertebrateendotherm bird mammal",
    "": "na nan none other unknown",  # not stated
}
_CLASS_OF = {word: name for name, words in _SYNONYMS.items() for word in (letters(name), *words.split())}


def class_named(given: object) -> str:
    """One of `CLASSES`; "" if none is stated; or the text as it is, so that an error can name it where it is used."""
    key = letters(str(given))
    return _CLASS_OF.get(key, _CLASS_OF.get(key.removesuffix("s"), str(given)))


def check_classes(classes: Sequence[str], names: Sequence[str]) -> None:
    odd = [f"{name} ({one!r})" for name, one in zip(names, classes, strict=True) if one not in ("", *CLASSES)]
    if odd:
        raise ValueError(
            f"These species have an unknown metabolic class: {first_few(odd)}. "
            f"Give each one of: {', '.join(CLASSES)}. A consumer without a class counts as an invertebrate."
        )
