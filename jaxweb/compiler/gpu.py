"""The machine as a team of threads in one warp of an NVIDIA GPU, and how its code becomes PTX.

Each thread is a lane, and holds its own copy of every uniform value. A team takes one task after another.
"""

from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding as llvm

from jaxweb.compiler.cpu import optimise
from jaxweb.compiler.machine import BYTES, Machine, Value, Variable, Whole, lines_of
from jaxweb.compiler.prefetching import loads_first

WARP = 32  # threads; a block of the launch has so many
REGISTERS = 255  # of a thread. A multiprocessor then holds 8 warps, and more would only crowd its cache.
LOADS_AT_ONCE = 32
_NARROWEST = 4


class GpuMachine(Machine):
    # A load takes hundreds of cycles, so many must be under way at once.
    accumulators = 16
    rows_at_once = 4
    dense_terms = 64
    terms_at_once = 8
    passes_over_packs = False  # a pack is a whole column. Lists of each row's entries were no quicker.

    def __init__(self, usual_length: int) -> None:
        super().__init__(min(WARP, max(_NARROWEST, 1 << (usual_length - 1).bit_length())), usual_length)
        self._thread, self._block = (
            self.pure(self.called(f"llvm.nvvm.read.ptx.sreg.{name}.x", "uint32"), "uint32") for name in ("tid", "ctaid")
        )
        self._lane = self.spread(self.cast("zext", self._thread & self.width - 1, "index"))
        self._first_of_team = self._thread & WARP - self.width
        self._team = self.value(2**self.width - 1, "uint32") << self._first_of_team  # a bit for each of its threads
        self._teams_before = (self._block * WARP + self._thread) / self.width
        self.head, self.code, self._prologue = self.code, [], len(self.code)  # type: ignore[assignment]

    def lane_numbers(self) -> Value:
        return self._lane

    def spread(self, value: Value) -> Value:
        return Value(self, value.name, value.type, True)

    def _together(self, name: str, type_: str, *operands: Value) -> Value:
        """An instruction that all threads of the team must reach."""
        return self.pure(self.called(f"llvm.nvvm.{name}", type_, self._team, *operands), type_, True)

    def _exchanged(self, how: str, pack: Value, lane: int) -> Value:
        def word(part: Value) -> Value:
            bounds = self.value((WARP - self.width) << 8 | WARP - 1, "uint32")
            return self._together(f"shfl.sync.{how}.i32", "uint32", part, self.value(lane, "uint32"), bounds)

        if BYTES[pack.type] < 4:
            return self.cast("trunc", word(self.cast("zext", pack, "uint32")), pack.type)
        if BYTES[pack.type] == 4:
            return self.cast("bitcast", word(self.cast("bitcast", pack, "uint32")), pack.type)
        bits = self.cast("bitcast", pack, "uint64")
        low, high = (
            self.cast("zext", word(self.cast("trunc", half, "uint32")), "uint64") for half in (bits, bits >> 32)
        )
        return self.cast("bitcast", low | high << 32, pack.type)

    def lane(self, pack: Value, number: int) -> Value:
        return Value(self, self._exchanged("idx", pack, number).name, pack.type) if pack.is_pack else pack

    def swapped(self, pack: Value, bit: int) -> Value:
        return self._exchanged("bfly", pack, 1 << bit)

    def ballot(self, flags: Value) -> Value:
        bits = Value(self, self._together("vote.ballot.sync", "uint32", flags).name, "uint32")
        return self.cast("zext", (bits & self._team) >> self._first_of_team, "uint64")

    def synchronise(self) -> None:
        super().synchronise()
        # If the team is the whole block, the block's barrier tells the assembler that no thread has strayed. It then
        # spills fewer registers.
        name, which = ("barrier.cta.sync.aligned.all", 0) if self.width == WARP else ("bar.warp.sync", self._team)
        barrier = self.called(f"llvm.nvvm.{name}", None, self.value(which, "uint32"))
        if self.code[-1:] != [barrier]:
            self.code.append(barrier)

    def _fence(self) -> list[str]:
        """A barrier in a loop of one turn, though the assembler cannot know that. It moves nothing across this."""
        loop = "{ .reg .pred again; turn: bar.warp.sync $0; setp.lt.s32 again, $1, 0; @again bra.uni turn; }"
        return [f'call void asm sideeffect "{loop}", "r,r,~{{memory}}"({self._team}, i32 %count) convergent']

    def library(self, name: str, *operands: Value) -> Value:
        first, *_ = values = self.alike(*operands)
        function = f"__nv_{name}" + "f" * (first.type == "float32")
        return self.pure(self.called(function, first.type, *values), first.type, first.is_pack)

    def load_pointer(self, base: Value, place: Whole) -> Value:
        """Loads are quicker where LLVM knows that an address is in the card's main memory."""
        pointer = self.effect(f"load ptr addrspace(1), {self.address(base, 'pointer', place)}", "pointer")
        return self.effect(f"addrspacecast ptr addrspace(1) {pointer.name} to ptr", "pointer")

    def load_pack(self, base: Value, type_: str, first: Whole) -> Value:
        return self.gather(base, type_, self.lane_numbers() + first)

    def gather(self, base: Value, type_: str, places: Value) -> Value:
        text = f"load {self.spelled(type_, True)}, {self.address(base, type_, places)}"
        return self.pure(text, type_, True, reads_memory=True)

    def store_pack(self, base: Value, first: Whole, pack: Value, mask: Value | None) -> None:
        address = self.address(base, pack.type, self.lane_numbers() + first)
        with self.only_if(self.value(True, "bool") if mask is None else mask):
            self.code.append(f"store {pack}, {address}")

    def tasks(self) -> Iterator[Value]:
        """A counter that all teams share hands them out, so none waits for another."""
        with self.loop() as go_on_if:
            drawn = Variable(self, "index", True, 0)
            with self.only_if(self.lane_numbers().equals(0)):
                drawn.set(self.effect("atomicrmw add ptr %counter, i32 1 monotonic", "index"))
            go_on_if((task := self.lane(drawn.get(), 0)) < Value(self, "%count", "index"))
            yield task

    def module(self, below: int, size: int) -> str:
        self.head.insert(
            self._prologue, f"%workspace = getelementptr [{size} x i8], ptr %memory, {self._teams_before}, i64 {below}"
        )
        variables = {line.split()[0] for line in self.head if " = alloca " in line}
        self.code = list(loads_first(lines_of(self.code), variables, LOADS_AT_ONCE, self._fence))
        signature = "ptx_kernel void @kernel(ptr %tasks, i32 %count, ptr %memory, ptr %counter)"
        return self.function(signature, f'convergent "nvvm.maxnreg"="{REGISTERS}"')


def ptx_of(source: str) -> bytes:
    """For any card from Volta on. The driver compiles it further. This needs no GPU."""
    from cuda.pathfinder import find_bitcode_lib

    target = llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine("sm_70", "+ptx70", opt=2)
    module, math_library = (
        llvm.parse_assembly(source),
        llvm.parse_bitcode(Path(find_bitcode_lib("device")).read_bytes()),
    )
    for one in (module, math_library):
        one.triple, one.data_layout = target.triple, str(target.target_data)
    module.link_in(math_library)
    for function in module.functions:
        if not function.is_declaration and function.name != "kernel":
            function.linkage = "internal"  # so that the unused ones go
    optimise(module, target)
    return target.emit_assembly(module).encode()
