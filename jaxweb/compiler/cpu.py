"""The machine as a CPU core, whose lanes are those of a SIMD register; and how its code is made and called."""

import ctypes
import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from jaxweb.compiler import cache
from jaxweb.compiler.machine import BYTES, Machine, Value, Whole
from jaxweb.compiler.records import aligned_bytes

_FLUSH_TO_ZERO = 0x8040  # as XLA does: on x86, a number below 1e-308 takes a hundred times as long otherwise

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()


class CpuMachine(Machine):
    rows_at_once = 1
    dense_terms = terms_at_once = 0
    passes_over_packs = True

    def __init__(self, width: int, usual_length: int, cpu: "Cpu") -> None:
        super().__init__(width, usual_length)
        self.accumulators = 16 if "+avx512f" in cpu.features else 6
        self._is_x86 = cpu.triple.startswith("x86")

    def spelled(self, type_: str, is_pack: bool) -> str:
        return f"<{self.width} x {super().spelled(type_, False)}>" if is_pack else super().spelled(type_, False)

    def _numbers_as_pack(self, numbers: Iterable[int], type_: str) -> Value:
        return Value(self, "<" + ", ".join(str(self.value(number, type_)) for number in numbers) + ">", type_, True)

    def lane_numbers(self) -> Value:
        return self._numbers_as_pack(range(self.width), "index")

    def spread(self, value: Value) -> Value:
        if value.is_pack:
            return value
        if not value.name.startswith("%"):
            return Value(self, f"splat ({value})", value.type, True)
        return self._permuted(self._pack_of([value]), [0] * self.width)

    def _pack_of(self, values: list[Value]) -> Value:
        pack = Value(self, "poison", values[0].type, True)
        for lane, value in enumerate(values):
            pack = self.pure(f"insertelement {pack}, {value}, i32 {lane}", pack.type, True)
        return pack

    def _permuted(self, pack: Value, order: Iterable[int]) -> Value:
        nothing = Value(self, "poison", pack.type, True)
        return self.pure(f"shufflevector {pack}, {nothing}, {self._numbers_as_pack(order, 'int32')}", pack.type, True)

    def lane(self, pack: Value, number: int) -> Value:
        return self.pure(f"extractelement {pack}, i32 {number}", pack.type) if pack.is_pack else pack

    def swapped(self, pack: Value, bit: int) -> Value:
        return self._permuted(pack, [lane ^ 1 << bit for lane in range(self.width)])

    def ballot(self, flags: Value) -> Value:
        bits = self.pure(f"bitcast {self.spread(flags)} to i{self.width}", "uint8")
        return self.pure(f"zext i{self.width} {bits.name} to i64", "uint64")

    def library(self, name: str, *operands: Value) -> Value:
        type_ = operands[0].type
        if any(operand.is_pack for operand in operands):
            lanes = [[self.lane(operand, lane) for operand in operands] for lane in range(self.width)]
            return self._pack_of([self.library(name, *numbers) for numbers in lanes])
        function = name + "f" * (type_ == "float32")
        return self.pure(self.called(function, type_, *operands, traits="nounwind willreturn memory(none)"), type_)

    def load_pack(self, base: Value, type_: str, first: Whole) -> Value:
        text = f"load {self.spelled(type_, True)}, {self.address(base, type_, first)}, align {BYTES[type_]}"
        return self.pure(text, type_, True, reads_memory=True)

    def store_pack(self, base: Value, first: Whole, pack: Value, mask: Value | None) -> None:
        address = self.address(base, pack.type, first)
        if mask is None:
            self.code.append(f"store {pack}, {address}, align {BYTES[pack.type]}")
        else:
            self.code.append(
                self.called(f"llvm.masked.store.{self.suffix(pack.type, True)}.p0", None, pack, address, mask)
            )

    def gather(self, base: Value, type_: str, places: Value) -> Value:
        function = f"llvm.masked.gather.{self.suffix(type_, True)}.v{self.width}p0"
        every_lane, nothing = self.spread(self.value(True, "bool")), Value(self, "poison", type_, True)
        text = self.called(function, type_, self.address(base, type_, places), every_lane, nothing, is_pack=True)
        return self.pure(text, type_, True, reads_memory=True)

    def tasks(self) -> Iterator[Value]:
        if self._is_x86:
            self.head.append("%modes = alloca [2 x i32]")
            before = Value(self, "%modes", "pointer")
            self.code.append(self.called("llvm.x86.sse.stmxcsr", None, before))
            self.store(before, 1, self.load(before, "uint32", 0) | _FLUSH_TO_ZERO)
            self.code.append(self.called("llvm.x86.sse.ldmxcsr", None, self.address(before, "uint32", 1)))
        for task in self.each(Value(self, "%count", "index")):
            yield self.value(task, "index")
        if self._is_x86:
            self.code.append(self.called("llvm.x86.sse.ldmxcsr", None, before))

    def module(self, below: int, size: int) -> str:
        self.head.insert(0, f"%workspace = getelementptr i8, ptr %memory, i64 {below}")
        return self.function("void @kernel(ptr %tasks, i32 %count, ptr %memory)", '"min-legal-vector-width"="512"')


class Cpu(NamedTuple):
    triple: str
    name: str
    features: str

    def machine(self, usual_length: int, has_doubles: bool) -> Machine:
        """A pack is as long as the longest registers. Where they are shorter, LLVM takes several for it."""
        return CpuMachine(4 if usual_length <= 4 else 8 if has_doubles else 16, usual_length, self)

    def target(self) -> llvm.TargetMachine:
        return llvm.Target.from_triple(self.triple).create_target_machine(self.name, self.features, opt=2, jit=True)

    def object_code(self, source: str) -> bytes:
        target, module = self.target(), llvm.parse_assembly(source)
        module.triple, module.data_layout = target.triple, str(target.target_data)
        optimise(module, target)
        return target.emit_object(module)

    def load(self, source: str, machine: Machine, memory: int) -> Callable[[np.ndarray], None]:
        engine = linked(self, cache.kept(key_of(self, source), lambda: self.object_code(source)))
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int32, ctypes.c_void_p)  # it releases the GIL
        function = signature(engine.get_function_address("kernel"))

        def launch(tasks: np.ndarray, owner_of_the_code: object = engine) -> None:
            _workspace, address = aligned_bytes(memory)
            function(tasks.ctypes.data, len(tasks), address)

        return launch


def optimise(module: llvm.ModuleRef, target: llvm.TargetMachine) -> None:
    """The text is already vectorised, unrolled and free of repeats. LLVM's usual passes would only double the wait."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()  # these two are for the math library of a GPU
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()  # which puts each `Variable` in a register
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=0)))


def key_of(target: object, source: str) -> str:
    """Of all that compiled code follows from. This file is part of that, as it chooses LLVM's passes."""
    return hashlib.sha256(f"{llvmlite.__version__} {digest_of(__file__)} {target} {source}".encode()).hexdigest()


@functools.cache
def digest_of(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@functools.lru_cache(maxsize=64)
def linked(cpu: Cpu, code: bytes) -> llvm.ExecutionEngine:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), cpu.target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


HOST = Cpu(llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
