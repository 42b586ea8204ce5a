"""What species' names give away: slips of spelling, and nodes that are no species."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

_BOOKKEEPING = re.compile(r"(input|output|import|export|respiration)s?", re.IGNORECASE)
_NON_LIVING = re.compile(
    r"\b(detritus|[cf]?pom|dom|poc|doc|carrion|discards?|litter|debris|fa?eces|dung|necromass|sediments?|particulate"
    r"|(organic|plant|dead) (matter|material|carbon))\b",
    re.IGNORECASE,
)
_LIVING_ALL_THE_SAME = re.compile(
    r"bacteri|feed|eat(er|ing)|vor|fauna|fung|microb|alga|beetle|fl(y|ies)|mite|worm", re.I
)
_SHORTEST_COMPARED, _LONGEST_COMPARED = 6, 80  # letters


def letters(name: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def is_bookkeeping(name: str) -> bool:
    """A node that balances the flows of a budget."""
    return bool(_BOOKKEEPING.fullmatch(name))


def is_non_living(name: str) -> bool:
    return bool(_NON_LIVING.search(name.replace("_", " "))) and not _LIVING_ALL_THE_SAME.search(name)


def near_matches(names: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs that differ in case or punctuation, or by one letter inside a word. "sp. 1" and "sp. 2" are no slip."""
    alike = defaultdict(list)
    for name in names:
        keys = {letters(name)} - {""}
        if _SHORTEST_COMPARED <= len(letters(name)) <= _LONGEST_COMPARED:
            for word in re.finditer(r"[^\W\d_]{5,}", name):
                keys |= {letters(name[:at] + name[at + 1 :]) for at in range(*word.span())}
        for key in keys:
            alike[key].append(name)
    return sorted({(group[0], other) for group in alike.values() for other in group[1:]})
