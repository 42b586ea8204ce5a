"""The accuracy that C and jaxweb must both reach before their times count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.against_c.program import Outcome

SD_FLOOR = 0.02  # of the mean, added to a standard deviation so that a species at rest can be compared too


class Verdict(NamedTuple):
    passed: bool
    figures: str


@dataclass(frozen=True)
class Gate:
    """No run may fail, `fates` of all species must share the truth's fate, and `runs` of the runs be within `error`."""

    fates: float
    error: float = np.inf
    runs: float = 0.9

    def judge(self, found: Sequence[Outcome], truth: Sequence[Outcome]) -> Verdict:
        if failed := sum(np.isnan(run.biomass).any() for run in found):
            return Verdict(False, f"{failed} of {len(found)} runs failed")
        fates = np.mean(_survival(found) == _survival(truth))
        error = np.quantile([log_error(run, true) for run, true in zip(found, truth, strict=True)], self.runs)
        figures = f"{fates:.2%} of fates"
        if np.isfinite(self.error):
            figures += f", {self.runs:.0%} of runs within {error:.2%}"
        return Verdict(bool(fates >= self.fates and error <= self.error), figures)


@dataclass(frozen=True)
class RightOrFlagged:
    """At most a share `wrong` of the runs may have another fate or miss by `error`, unless they say `unreliable`."""

    error: float
    wrong: float
    flagged: float  # the most that may say so

    def judge(self, found: Sequence[Outcome], truth: Sequence[Outcome]) -> Verdict:
        trusted = [(run, true) for run, true in zip(found, truth, strict=True) if not run.unreliable]
        wrong, flagged = sum(not self._is_right(*pair) for pair in trusted), len(found) - len(trusted)
        passed = wrong <= self.wrong * len(found) and flagged <= self.flagged * len(found)
        return Verdict(passed, f"{wrong} wrong and {flagged} flagged")

    def _is_right(self, run: Outcome, truth: Outcome) -> bool:
        same_fates = np.array_equal(run.biomass > 0, truth.biomass > 0) and not np.isnan(run.biomass).any()
        return bool(same_fates and log_error(run, truth) <= self.error)


def log_error(run: Outcome, truth: Outcome) -> float:
    """The largest among the species that survive in both: in final biomass, or in a window's means and SDs."""
    both = (run.biomass > 0) & (truth.biomass > 0)
    return np.abs(np.log(_compared(run)[:, both] / _compared(truth)[:, both])).max(initial=0)


def _compared(run: Outcome) -> np.ndarray:
    if run.mean_biomass is None:
        return np.array([run.biomass])
    return np.array([run.mean_biomass, np.sqrt(run.var_biomass) + SD_FLOOR * run.mean_biomass])


def _survival(runs: Sequence[Outcome]) -> np.ndarray:
    return np.concatenate([run.biomass for run in runs]) > 0
