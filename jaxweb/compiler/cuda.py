"""Memory and launches on one NVIDIA GPU, through its driver. Each thread has a stream, so copies overlap launches."""

import contextlib
import ctypes
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from jaxweb.compiler import cache, gpu
from jaxweb.compiler.arrays import SLACK
from jaxweb.compiler.cpu import key_of
from jaxweb.compiler.machine import Machine
from jaxweb.compiler.records import Memory, Outline, Records

_WORKSPACE_SHARE = 1 / 8  # of the card's memory, at most, so that a few processes can share it


class GpuError(OSError):
    """The driver has refused something."""


class Gpu:
    def __init__(self, ordinal: int) -> None:
        from cuda.bindings import driver
        from cuda.pathfinder import find_bitcode_lib

        find_bitcode_lib("device")  # so that its lack shows now, and not in the middle of a study
        self._driver, self.stream = driver, driver.CUstream(driver.CU_STREAM_PER_THREAD)
        self.call("cuInit", 0)
        device = self.call("cuDeviceGet", ordinal)
        self._context = self.call("cuDevicePrimaryCtxRetain", device)  # the one that JAX uses
        counted = driver.CUdevice_attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT
        self.multiprocessors: int = self.call("cuDeviceGetAttribute", counted, device)
        self.total_memory: int = self.call("cuDeviceTotalMem", device)  # [bytes]

    def call(self, name: str, *arguments: Any) -> Any:
        status, *found = getattr(self._driver, name)(*arguments)
        if status == self._driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY:
            raise MemoryError("The GPU's memory is full.")
        if status != self._driver.CUresult.CUDA_SUCCESS:
            raise GpuError(f"The GPU's driver answered {name} with {status.name}. See jaxweb doctor.")
        return found[0] if found else None

    def wait(self) -> None:
        """For this thread's stream. It sleeps, as the driver's other ways of waiting keep a core busy."""
        event = self.call("cuEventCreate", self._driver.CUevent_flags.CU_EVENT_BLOCKING_SYNC.value)
        try:
            self.call("cuEventRecord", event, self.stream)
            self.call("cuEventSynchronize", event)
        finally:
            self._driver.cuEventDestroy(event)

    @contextlib.contextmanager
    def memory(self) -> Iterator["GpuMemory"]:
        """What is put there lasts to the end of the block."""
        self.call("cuCtxSetCurrent", self._context)
        memory = GpuMemory(self)
        try:
            yield memory
        finally:
            for address in memory.taken:
                self._driver.cuMemFreeAsync(address, self.stream)
            self.wait()

    def machine(self, usual_length: int, has_doubles: bool) -> Machine:
        return gpu.GpuMachine(usual_length)

    def ptx(self, source: str) -> bytes:
        return cache.kept(key_of("ptx", source), lambda: gpu.ptx_of(source))

    def load(self, source: str, machine: Machine, memory: int) -> Callable[[np.ndarray], None]:
        ptx = np.frombuffer(self.ptx(source) + b"\0", np.uint8)
        self.call("cuCtxSetCurrent", self._context)
        function = self.call("cuModuleGetFunction", self.call("cuModuleLoadData", ptx.ctypes.data), b"kernel")
        teams = gpu.WARP // machine.width  # in a block
        resident = self.call("cuOccupancyMaxActiveBlocksPerMultiprocessor", function, gpu.WARP, 0)
        most_blocks = min(resident * self.multiprocessors, int(_WORKSPACE_SHARE * self.total_memory / (teams * memory)))

        def launch(tasks: np.ndarray) -> None:
            blocks = max(min(-(-len(tasks) // teams), most_blocks), 1)
            with self.memory() as card:
                workspace, counter = card.take(blocks * teams * memory), card.copy_of(np.append(0, tasks))
                values = (counter + tasks.itemsize, len(tasks), workspace, counter)
                types = (ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
                self.call("cuLaunchKernel", function, blocks, 1, 1, gpu.WARP, 1, 1, 0, self.stream, (values, types), 0)

        return _Shared(launch)


class GpuMemory(Memory):
    def __init__(self, processor: Gpu) -> None:
        super().__init__(processor)
        self.taken: list[int] = []

    def take(self, size: int) -> int:
        self.taken.append(int(self.processor.call("cuMemAllocAsync", size + SLACK, self.processor.stream)))
        self.processor.wait()  # another thread's launch may use it
        return self.taken[-1]

    def copy_of(self, array: np.ndarray) -> int:
        address = self.take(array.nbytes)
        self.processor.call("cuMemcpyHtoDAsync", address, array.ctypes.data, array.nbytes, self.processor.stream)
        self.processor.wait()
        return address

    def empty(self, outline: Outline, count: int) -> Records:
        return Records(outline, count, self.take(count * outline.size))

    def put(self, records: Records) -> Records:
        return Records(records.outline, records.count, self.copy_of(records.bytes))

    def get(self, records: Records, rows: np.ndarray | None = None) -> Records:
        """All of them, or a few."""
        found, size = Records(records.outline, records.count if rows is None else len(rows)), records.outline.size
        pieces = [(0, 0, records.count)] if rows is None else [(to, row, 1) for to, row in enumerate(rows.tolist())]
        for to, row, count in pieces:
            places = found.address + to * size, records.address + row * size
            self.processor.call("cuMemcpyDtoHAsync", *places, count * size, self.processor.stream)
        self.processor.wait()
        return found


class _Shared:
    """The tasks that threads bring while the card is busy all go into its next launch."""

    def __init__(self, launch: Callable[[np.ndarray], None]) -> None:
        self._launch, self._card = launch, threading.Lock()
        self._waiting: list[tuple[np.ndarray, Future[None]]] = []

    def __call__(self, tasks: np.ndarray) -> None:
        self._waiting.append((tasks, done := Future[None]()))
        with self._card:
            if not done.done():
                taken = [self._waiting.pop(0) for _ in range(len(self._waiting))]
                try:
                    self._launch(np.concatenate([tasks for tasks, _ in taken]))
                except BaseException as error:
                    for _, future in taken:
                        future.set_exception(error)
                else:
                    for _, future in taken:
                        future.set_result(None)
        done.result()
