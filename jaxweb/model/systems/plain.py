"""A web without terms or forcing, which pays nothing for them."""

from typing import ClassVar, Self

from jaxtyping import Array

from jaxweb.model.equation import Equation
from jaxweb.model.survival import Rules
from jaxweb.model.systems.system import System


class PlainWeb(System):
    equation: Equation
    for_stages: Equation  # the same, quicker to run and slower to compile

    can_shrink: ClassVar[bool] = True

    @classmethod
    def of(cls, rules: Rules, equation: Equation) -> Self:
        return cls(rules, equation, equation.for_many_steps())

    def within(self, t0: Array, t1: Array, time: Array) -> Equation:
        return self.for_stages

    def at(self, time: Array) -> Equation:
        return self.equation
