"""A web without terms or forcing, which pays nothing for them."""

from typing import ClassVar

from jaxtyping import Array

from jaxweb.model.equation import Equation
from jaxweb.model.systems.system import System


class PlainWeb(System):
    equation: Equation

    can_shrink: ClassVar[bool] = True

    def at(self, time: Array) -> Equation:
        return self.equation
