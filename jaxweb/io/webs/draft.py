"""What a file says of a web, before it is known which end of a link eats the other."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from jaxweb.checks import first_few
from jaxweb.io.webs.headings import grams_in
from jaxweb.webs.food_web import check_richness

MATRIX, PAIRS = ("rows", "columns"), ("first", "second")


@dataclass
class Draft:
    ends: tuple[str, str]  # what the two ends of a link are called
    names: list[str]
    links: list[tuple[str, str]]
    consumers: str | None = None  # the end that eats, if the file says so
    is_hint: bool = False  # whether it says so only loosely
    masses: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # [g]
    extras: dict[str, dict[str, float]] = field(default_factory=dict)  # what else `write_web` keeps, by name
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # notes that a script gets as warnings

    @classmethod
    def of_pairs(cls, links: list[tuple[str, str]], consumers: str | None = None) -> "Draft":
        return cls(PAIRS, list(dict.fromkeys(name for link in links for name in link)), links, consumers)

    def weigh(self, heading: str, masses: Iterable[tuple[str, object]], stated: str | None, given: str | None) -> None:
        """Add a column of masses. The unit is its heading's, or one `stated` elsewhere, or else that `given`."""
        to_grams, unit = grams_in(heading, stated, given)
        found = [(name, mass) for name, mass in masses if mass == mass]
        if words := [f"{name} has {mass!r}" for name, mass in found if not isinstance(mass, int | float)]:
            raise ValueError(f"In {heading!r}, {first_few(words, 3)}. Give a number, or leave the cell empty.")
        grams = to_grams(np.array([mass for _, mass in found], float))
        for (name, _), mass in zip(found, grams.tolist(), strict=True):
            if 0 < mass < np.inf:  # 0 and -999 stand for none
                self.masses[name].append(mass)
        if unit is None and found:
            self.doubts.append(f"{heading!r} states no unit, and is taken as grams. If it is not, give the mass unit")
        elif found:
            self.notes.append(f"Masses from {heading!r}, in {unit}")

    def adjacency(self, consumers: str) -> np.ndarray:
        check_richness(len(self.names))
        place, matrix = {name: index for index, name in enumerate(self.names)}, np.zeros((len(self.names),) * 2, bool)
        matrix[[place[one] for one, _ in self.links], [place[other] for _, other in self.links]] = True
        return matrix if consumers == self.ends[0] else matrix.T

    def direction(self, consumers: str | None) -> str:
        """Never a guess: a web read the wrong way round still runs, and gives wrong answers."""
        if consumers is None and self.consumers:
            self.notes.append(f"The consumers are the {self._words(self.consumers)}, as the file says")
            return self.consumers
        if consumers not in self.ends:
            wrong = "It does not say who eats whom" if consumers is None else f"{consumers!r} does not suit its layout"
            raise ValueError(f"{wrong}. Give --consumers, or consumers=. {' '.join(map(self._implied, self.ends))}")
        if self.consumers not in (None, consumers) and not self.is_hint:
            raise ValueError(f"It says that the consumers are the {self._words(self.consumers)}, not {consumers!r}.")
        return consumers

    def _words(self, end: str | None) -> str:
        return str(end) if self.ends == MATRIX else f"{end} of each pair"

    def _implied(self, end: str) -> str:
        basal = [name for name, eats in zip(self.names, self.adjacency(end).sum(axis=1), strict=True) if not eats]
        return f"With {end!r}, {len(basal)} species would be basal{': ' * bool(basal)}{first_few(basal, 6)}."

    def body_mass(self) -> np.ndarray | None:
        """NaN for a species without one, and the geometric mean for one with several."""
        values = [sorted(set(self.masses.get(name, ()))) or [np.nan] for name in self.names]
        conflicts = [
            f"{name} ({own[0]:g} to {own[-1]:g} g)"
            for name, own in zip(self.names, values, strict=True)
            if own[-1] > 1.001 * own[0]
        ]
        if conflicts:
            self.doubts.append(f"Conflicting masses, of which the geometric mean is taken: {first_few(conflicts)}")
        mass = np.array([own[0] if len(own) == 1 else np.exp(np.log(own).mean()) for own in values])
        return None if np.isnan(mass).all() else mass
