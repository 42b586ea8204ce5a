"""The places where a forcing, or the preset that it drives, jumps, bends or turns.

A solver that only samples a function can step over a pulse. So each operation is watched that makes a new shape: a
comparison, a rounding, a maximum, a difference that changes sign, a sine at each quarter turn. Between two changes of
these, each operation is smooth and goes one way, and error control can be trusted.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxweb.model.forcing.forcing import Forcing
from jaxweb.numerics.operations import Operation
from jaxweb.numerics.recording import Program, Recording, record

_COMPARISONS = ("lt", "le", "gt", "ge")
_ROUNDINGS = ("floor", "ceil", "round", "sign")
_SIGNED = ("add", "sub", "log", "log1p")
_CENTRED = ("abs", "square", "integer_pow", "tanh", "logistic", "erf")
_INSTANTS = ("eq", "ne")  # true or false for no length of time


class Switches(NamedTuple):
    response: list[Array]
    jumps: Array  # the setting of each switch that can make a value jump
    gauges: Array  # for each of those, a smooth quantity that sets it
    bends: Array  # the settings of the others

    @property
    def settings(self) -> Array:
        return jnp.concatenate([self.jumps, self.bends])


def switches(forcing: Forcing, time: Array, held: Array | None = None, first: Any = 0) -> Switches:
    """The response and its switches at this time, with the `first` so many jumps `held` at other settings."""
    jumps, gauges, bends = [jnp.zeros(0)], [jnp.zeros(0)], [jnp.zeros(0)]

    def jump(setting: Array, gauge: Array) -> Array:
        index = sum(map(len, jumps)) + jnp.arange(setting.size)
        jumps.append(flat := setting.astype(float).ravel())
        gauges.append(jnp.broadcast_to(gauge, setting.shape).astype(float).ravel())
        if held is None:
            return setting
        return jnp.where(index < first, held[index], flat).reshape(setting.shape).astype(setting.dtype)

    def watched(in_preset: bool, recording: Recording, *inputs: Any) -> list[Array]:
        return recording(*inputs, apply=functools.partial(apply, in_preset, _only_summed(recording.program)))

    def in_branch(in_preset: bool, branch: Any, is_taken: Array, *operands: Any) -> list[Array]:
        # A branch that is not taken may give NaN, which must not reach a derivative.
        operands = tuple(jnp.where(is_taken, operand, lax.stop_gradient(operand)) for operand in operands)
        recording, places = record(function := core.jaxpr_as_fun(branch), *operands)
        varying = dict(zip(places, watched(in_preset, recording, *operands), strict=True))
        return [varying.get(place, fixed) for place, fixed in enumerate(function(*operands))]

    def apply(in_preset: bool, only_summed: set[int], operation: Operation, *operands: Any) -> list[Array]:
        name, results = operation.primitive.name, operation(*operands)
        if name == "cond":
            taken, branches = operands[0], enumerate(operation.parameters["branches"])
            cases = [in_branch(in_preset, branch, taken == index, *operands[1:]) for index, branch in branches]
            return [lax.select_n(taken, *values) for values in zip(*cases, strict=True)]
        if name in _INSTANTS or not any(map(_is_float, operands)):
            return results
        if name in _COMPARISONS:
            return [jump(results[0], operands[0] - operands[1])]
        if name in _ROUNDINGS or (name == "convert_element_type" and not _is_float(results[0])):
            return [jump(results[0], operands[0])]
        if name == "rem":
            turns = jnp.round((operands[0] - results[0]) / operands[1])
            kept = jump(turns, operands[0] / operands[1])
            return results if held is None else [results[0] + (turns - kept) * operands[1]]
        if not in_preset and operation.results[0] in only_summed and name in _SIGNED:
            return results
        bends.extend(setting.astype(float).ravel() for setting in _bends(name, operands, results, in_preset))
        return results

    response = watched(True, forcing.response, *watched(False, forcing.schedule, *forcing.inputs(time)))
    return Switches(response, *(jnp.concatenate(found) for found in (jumps, gauges, bends)))


def _only_summed(program: Program) -> set[int]:
    """The values that nothing but sums lead from to the outputs. Their signs make no shape."""
    shaped: set[int] = set()
    for operation in reversed(program.operations):
        if operation.primitive.name not in ("add", "sub") or not shaped.isdisjoint(operation.results):
            shaped.update(operation.operands)
    return {result for operation in program.operations for result in operation.results} - shaped


def _bends(name: str, operands: tuple[Any, ...], results: list[Array], in_preset: bool) -> list[Array]:
    if name in ("max", "min", "clamp"):
        return [results[0] == operand for operand in operands[1:]]
    # A preset has a sum for each rate and species, whose signs mean nothing. There, only those that make a peak count.
    if name in (_CENTRED if in_preset else _SIGNED):
        return [(operands if in_preset else results)[0] > 0]
    if name in ("sin", "cos", "tan"):
        return [jnp.floor(operands[0] * (2 / math.pi))]
    return [result for result in results if not _is_float(result)]  # as from the search inside jnp.interp


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.floating)
