"""Random webs that are drawn when they are needed, so that a study of a million need not hold them."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

from jaxweb.webs.food_web import FoodWeb

_BYTES_KEPT = 2**26
_BYTES_BESIDE_LINKS = 2000


class DrawnWebs(Sequence[FoodWeb]):
    """Web i follows from the `recipe` and from i alone. `mean_pairs` is the mean of richness squared, at most."""

    def __init__(self, count: int, recipe: dict[str, Any], mean_pairs: float) -> None:
        self._count, self.recipe, self.mean_pairs = count, recipe, mean_pairs

    @abc.abstractmethod
    def draw(self, index: int) -> FoodWeb: ...

    @functools.cached_property
    def _recent(self) -> Any:
        return functools.lru_cache(int(_BYTES_KEPT / (self.mean_pairs + _BYTES_BESIDE_LINKS)) + 1)(self.draw)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._recent(range(self._count)[int(index)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recent"}
