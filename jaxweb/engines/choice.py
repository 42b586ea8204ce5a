"""Which engine serves a device."""

import os
import threading

from jaxweb.engines.cpu import CpuEngine
from jaxweb.engines.devices import Device
from jaxweb.engines.engine import Engine
from jaxweb.engines.gpu.engine import GpuEngine
from jaxweb.numerics.control import current_device

_gpu_engines: dict[Device, GpuEngine] = {}
_creating = threading.Lock()


def engine_for(device: Device) -> Engine:
    """With JAXWEB_LANES set, a CPU runs the GPU's engine too."""
    if device.platform == "cpu" and not os.environ.get("JAXWEB_LANES"):
        return CpuEngine()
    with _creating:  # all threads must share one, so that their runs are pooled
        if device not in _gpu_engines:
            _gpu_engines[device] = GpuEngine(device)
        return _gpu_engines[device]


def current_engine() -> Engine:
    """That of this thread's device."""
    return engine_for(current_device())
