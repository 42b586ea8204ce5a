"""A web without terms or forcing, which pays nothing for them."""

from jaxtyping import Array

from jaxweb.model.equation import Equation
from jaxweb.model.systems.system import System


class PlainWeb(System):
    equation: Equation

    def at(self, time: Array) -> Equation:
        return self.equation
