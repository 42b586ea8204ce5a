"""Run the GPU's own code without one: through NVIDIA's bindings, into the driver and the lanes of emulated_gpu.c."""

import ctypes
import re
import shutil
import subprocess
import types
from pathlib import Path

import llvmlite.binding as llvm
import pytest

from jaxweb.compiler import cpu, cuda, gpu

_INTRINSIC = r"@llvm\.nvvm\.[\w.]*?(tid|ctaid|idx|bfly|ballot|bar)\b[\w.]*"


class EmulatedGpu(cuda.Gpu):
    """It notes the LLVM text of each kernel, and how many tasks each launch takes."""

    def __init__(self, ordinal):
        super().__init__(ordinal)
        self.sources, self.launched, self._code = [], [], []

    def ptx(self, source):
        self.sources.append(source)
        text = source.replace("barrier.cta.sync.aligned.all(i32 0)", "bar(i32 -1)").replace("barrier.cta", "bar")
        text = re.sub(r"call void asm .*\((i32 \S+), .*", r"call void @warp_bar(\1)", text)
        text = re.sub(_INTRINSIC, r"@warp_\1", text).replace("ptx_kernel ", "").replace("@__nv_", "@")
        # Unoptimised, so that each exchange stays one call, by which the emulator knows where a lane is.
        target = llvm.Target.from_triple(cpu.HOST.triple).create_target_machine(cpu.HOST.name, cpu.HOST.features, 0)
        self._code.append(engine := llvm.create_mcjit_compiler(llvm.parse_assembly(text), target))
        return str(engine.get_function_address("kernel")).encode()

    def call(self, name, *arguments):
        if name == "cuLaunchKernel":
            self.launched.append(arguments[-2][0][1])
        return super().call(name, *arguments)


def install(folder):
    """The driver's variables, and two cards."""
    pytest.importorskip("cuda.bindings")
    if not shutil.which("gcc") or shutil.which("nvidia-smi"):
        pytest.skip("the emulated driver needs gcc, and cannot be loaded beside a real one")
    library, source = folder / "libcuda.so.1", Path(__file__).with_suffix(".c")
    flags = ["-O2", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fcf-protection=none", "-Wl,-soname,libcuda.so.1"]
    subprocess.run(["gcc", *flags, source, "-o", library], check=True)
    driver = ctypes.CDLL(str(library))
    for name in ("tid", "ctaid", "idx", "bfly", "ballot", "bar"):
        llvm.add_symbol(f"warp_{name}", ctypes.cast(getattr(driver, f"warp_{name}"), ctypes.c_void_p).value)
    numbers = {name: ctypes.c_long.in_dll(driver, name) for name in ("memory_limit", "memory_used", "generation")}
    launches_on = (ctypes.c_long * 2).in_dll(driver, "launches_on")
    return types.SimpleNamespace(cards=[EmulatedGpu(0), EmulatedGpu(1)], launches_on=launches_on, **numbers)


def assemble(source, folder):
    """Raise unless NVIDIA's assembler accepts a kernel for the A100 and the H100."""
    from cuda.pathfinder import find_nvidia_binary_utility

    (folder / "kernel.ptx").write_bytes(gpu.ptx_of(source))
    for card in "sm_80", "sm_90":
        subprocess.run([find_nvidia_binary_utility("ptxas"), f"-arch={card}", "kernel.ptx"], cwd=folder, check=True)
