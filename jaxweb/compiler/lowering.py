"""From a graph to the machine's instructions: when an array is computed, where it is kept, and branches and loops."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from jaxweb.compiler.algebra import ALGEBRA
from jaxweb.compiler.arrays import SLACK, Array, Buffer, Index, InMemory, InRegisters, Workspace, all_packs, stored
from jaxweb.compiler.elementwise import ELEMENTWISE, converted
from jaxweb.compiler.graph import Block, Name, Node
from jaxweb.compiler.indexing import IN_PLACE, INDEXING
from jaxweb.compiler.inverse import ELIMINATION
from jaxweb.compiler.machine import BYTES, Code, UnsupportedError, Value, Variable
from jaxweb.compiler.sparse import SPARSE

# With `ELEMENTWISE` and the `REWRITES`, these are all that the compiler takes.
OPERATIONS: dict[str, Callable[..., Any]] = {**INDEXING, **ALGEBRA, **SPARSE, **ELIMINATION}

# These take and give a list of arrays.
_SEVERAL_RESULTS = {"split", "unstack", "sparse_products", "lanes_occupancy", *ELIMINATION}
_TYPES = {np.dtype(name): name for name in BYTES if name not in ("index", "pointer")}
_MOST_ENTRIES = 2**28  # so that a place in an array fits 32 bits, however it is padded
_WORTH_REPEATING = 4  # a large array that costs no more than this is computed anew for each use
_LONGEST_FORMULA = 200  # one that costs more is stored in any case, which bounds the depth of Python's calls


class _Variables:
    """Where a branch or a turn of a loop leaves a small array."""

    def __init__(self, like: Array) -> None:
        self._like = like
        self._packs = {index: Variable(like.machine, like.type, like.axis is not None) for index in all_packs(like)}

    def get(self) -> Array:
        return InRegisters(self._like, lambda indices: [self._packs[index].get() for index in indices])

    def set(self, array: Array) -> None:
        for index, variable in self._packs.items():
            variable.set(array.at(index))


Place = _Variables | Buffer


class Lowering:
    def __init__(self, space: Workspace) -> None:
        self._space, self._machine = space, space.machine
        self._arrays: dict[Name, Array] = {}

    def new(self, name: Name) -> Array:
        if name.dtype not in _TYPES:
            raise UnsupportedError(f"numbers of type {name.dtype}")
        if math.prod(name.shape) > _MOST_ENTRIES:
            raise UnsupportedError(f"arrays of over {_MOST_ENTRIES:,} numbers")
        return Array(self._space, name.shape, _TYPES[name.dtype])

    def run(
        self,
        block: Block,
        arguments: Sequence[Array] = (),
        spare: Collection[Buffer] = (),
        go_on_if: Callable[[Value], None] | None = None,
    ) -> list[Array]:
        """Write a block's instructions. Of the buffers that exist already, it may write over the `spare` ones."""
        outer = set(self._space.in_use)
        needed_until: dict[Buffer, int] = {}

        def note(name: Name) -> None:
            for buffer in self._arrays[name].reads:
                needed_until[buffer] = max(needed_until.get(buffer, -1), block.last_use.get(name, -1))

        for name, array in zip(block.arguments, arguments, strict=True):
            self._arrays[name] = array if isinstance(array, InMemory) and array.is_small else _settled(name, array)
        for name in block.last_use.keys() & self._arrays.keys():
            note(name)
        for number, node in enumerate(block.nodes):
            if go_on_if is not None and node.operation == "go_on_if":
                go_on_if(self._read(node.inputs[0]).at(()))
                continue
            free = set()
            if node.blocks or node.operation in IN_PLACE:
                free = {
                    one for one, last in needed_until.items() if last == number and (one in spare or one not in outer)
                }
            for name, array in zip(node.outputs, self._node(node, free), strict=True):
                if name in block.last_use:
                    self._arrays[name] = _settled(name, array)
                    note(name)
            if len(self._space.in_use) > len(outer):
                for buffer in self._space.in_use.keys() - outer:
                    if needed_until.get(buffer, -1) <= number:
                        del self._space.in_use[buffer]
        return list(map(self._read, block.results))

    def _read(self, name: Name) -> Array:
        if name not in self._arrays:
            self._arrays[name] = _constant(self.new(name), np.asarray(name.constant, name.dtype))
        return self._arrays[name]

    def _node(self, node: Node, free: set[Buffer]) -> list[Array]:
        """`free` are the buffers that nothing needs after this node."""
        operation, operands, outs = (
            node.operation,
            list(map(self._read, node.inputs)),
            list(map(self.new, node.outputs)),
        )
        if operation == "cond":
            return self._cond(operands[0].at(()), node.blocks, outs, free)
        if operation == "loop":
            return self._loop(operands, node.blocks[0], free)
        if operation not in ELEMENTWISE and operation not in OPERATIONS:
            raise UnsupportedError(operation)
        if not any(out.size for out in outs):
            return outs
        if operation in ELEMENTWISE:
            return [_elementwise(node, outs[0], operands)]
        if operation in _SEVERAL_RESULTS:
            return OPERATIONS[operation](outs, *operands, **node.parameters)
        if operation in IN_PLACE and not outs[0].is_small:
            whole, *rest = operands
            rest = [Buffer.copy_of(one) if whole in one.reads else one for one in rest]
            operands = [whole if whole in free else Buffer.copy_of(whole), *rest]
        return [OPERATIONS[operation](outs[0], *operands, **node.parameters)]

    def _cond(self, index: Value, branches: list[Block], outs: list[Array], free: set[Buffer]) -> list[Array]:
        outer, codes, results = set(self._space.in_use), list[Code](), []
        for branch in branches:
            codes.append([])
            with self._machine.writing(codes[-1]):
                results.append(self.run(branch, spare=free))
        # A large result stays where one of the branches has left it, and if possible where it was before.
        unclaimed, places = free | (self._space.in_use.keys() - outer), list[Place]()
        for out, choices in zip(outs, zip(*results, strict=True), strict=True):
            usable = [one for one in choices if isinstance(one, Buffer) and one in unclaimed]
            if out.is_small:
                places.append(_Variables(out))
            else:
                places.append(place := max(usable, key=free.__contains__) if usable else Buffer(out))
                unclaimed.discard(place)
        for code, found in zip(codes, results, strict=True):
            with self._machine.writing(code):
                _assign(places, found)
        self._machine.choose(index, codes)
        return _contents(places)

    def _loop(self, first: list[Array], body: Block, free: set[Buffer]) -> list[Array]:
        used_inside = [self._arrays[name] for name in body.last_use.keys() & self._arrays.keys()]
        places = list[Place]()
        for array in first:
            if array.is_small:
                places.append(_Variables(array.like()))
            elif (
                isinstance(array, Buffer) and array in free and sum(array in a.reads for a in first + used_inside) == 1
            ):
                places.append(array)
            else:
                places.append(Buffer(array))
        _assign(places, first)
        with self._machine.loop() as go_on_if:
            buffers = {place for place in places if isinstance(place, Buffer)}
            _assign(places, self.run(body, _contents(places), buffers, go_on_if))
        return _contents(places)


def _contents(places: list[Place]) -> list[Array]:
    return [place if isinstance(place, Buffer) else place.get() for place in places]


def _assign(places: list[Place], arrays: Sequence[Array]) -> None:
    """All at once: nothing is written over while another array may still be computed from it."""
    changes = [(place, array) for place, array in zip(places, arrays, strict=True) if place is not array]
    overwritten = {place for place, _ in changes}
    changes = [
        (place, array if overwritten.isdisjoint(array.reads) else Buffer.copy_of(array)) for place, array in changes
    ]
    for place, array in changes:
        if isinstance(place, Buffer):
            place.write(place.shape, array.values)
        else:
            place.set(array)


def _settled(name: Name, array: Array) -> Array:
    """The form in which an array waits for its uses."""
    if array.is_small:
        is_ready = isinstance(array, InRegisters)
        return array if is_ready else InRegisters(array, array.values)
    if isinstance(array, Buffer):
        return array
    if array.usual_cost > (_WORTH_REPEATING if name.uses > 1 else _LONGEST_FORMULA):
        return stored(array)
    return array


def _constant(out: Array, numbers: np.ndarray) -> Array:
    machine, content = out.machine, numbers.tobytes()
    if content == content[: numbers.itemsize] * numbers.size:
        number = machine.value(numbers.flat[0].item() if numbers.size else 0, out.type)
        return out.given_by(lambda _: number, [])
    name, content = machine.new_name("@c"), content + bytes(SLACK)
    escaped = "\\" + content.hex("\\")
    machine.declarations[f'{name} = private constant [{len(content)} x i8] c"{escaped}", align 64'] = None
    return InMemory(out, Value(machine, name, "pointer"))


def _elementwise(node: Node, out: Array, operands: list[Array]) -> Array:
    function, cost, wanted = ELEMENTWISE[node.operation]
    parameters: dict[str, Any] = {name: node.parameters[name] for name in wanted}
    operands = [stored(operand) if operand.size < out.size else operand for operand in operands]
    is_converted = node.parameters.get("out_dtype") is not None  # newer versions of JAX let a product widen its factors

    def read(operand: Array, index: Index) -> Value:
        if operand.shape != out.shape:  # a single number, or an axis of length 1, stands for all
            index = tuple(position if length > 1 else 0 for position, length in zip(index, operand.shape, strict=False))
        return converted(operand.at(index), out.type) if is_converted else operand.at(index)

    return out.given_by(lambda index: function(*[read(one, index) for one in operands], **parameters), operands, cost)
