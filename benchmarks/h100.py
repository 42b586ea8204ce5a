"""Compile a function for an H100 that is not there, and count what a call of it would ask of the device.

This needs JAX's CUDA support (`pip install ".[gpu]"`), but no GPU and no driver. It counts; it cannot time.
"""

import math
import os
import re
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

import jax
import numpy as np
from jax.experimental import topologies

# The H100 SXM with 80 GB, in the terms of XLA's GpuTargetConfigProto.
_FACTS = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 84_929_347_584,
    "memory_bandwidth": 3_352_320_000_000,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
# As much of the device as jaxweb reads when it chooses its lanes. JAX may use three quarters of the memory.
STAND_IN = SimpleNamespace(
    core_count=_FACTS["core_count"], memory_stats=lambda: {"bytes_limit": 0.75 * _FACTS["device_memory_size"]}
)
_NO_LAUNCH = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "add-dependency")


def h100() -> jax.sharding.Sharding:
    facts = " ".join(f"{name}: {value}" for name, value in _FACTS.items())
    target = (
        f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" '
        "dnn_version_info { major: 9 minor: 7 } runtime_version { major: 13 }"
    )
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compiled_text(jitted: Any, arguments: tuple[Any, ...]) -> str:
    """Each `jax.ShapeDtypeStruct` among the arguments stands for an array on the H100."""
    device = h100()

    def placed(leaf: Any) -> Any:
        if isinstance(leaf, jax.ShapeDtypeStruct):
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=device)
        return leaf

    return jitted.lower(*jax.tree.map(placed, arguments)).compile().as_text()


@dataclass
class Cost:
    """Launches, and bytes as if each launch read and wrote all of its arrays, though a gather touches only some."""

    launches: float = 0
    traffic: float = 0
    branches: float = 0  # each waits for the host
    open_loops: list["Cost"] = field(default_factory=list)  # one turn of each loop whose length is not known

    def add(self, other: "Cost", times: float = 1) -> None:
        self.launches += times * other.launches
        self.traffic += times * other.traffic
        self.branches += times * other.branches
        self.open_loops += other.open_loops


class _Line(NamedTuple):
    size: int  # of the result, in bytes
    operation: str
    rest: str  # from the operands on


def cost_of(text: str) -> Cost:
    """Of one call of a compiled program. Both sides of a branch count."""
    programs: dict[str, dict[str, _Line]] = {}
    for head, body in re.findall(r"^((?:ENTRY )?%\S+) [^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL):
        lines = re.findall(r"^ +(?:ROOT )?(%\S+) = (.*?) ([a-z][a-z0-9-]*)\((.*)$", body, re.MULTILINE)
        name = "ENTRY" if head.startswith("ENTRY") else head
        programs[name] = {name: _Line(_size(shape), operation, rest) for name, shape, operation, rest in lines}

    def visit(name: str) -> Cost:
        total, lines = Cost(), programs[name]
        for line in lines.values():
            operands, _, attributes = line.rest.partition(")")
            called = [one for one in re.findall(r"%[\w.-]+", attributes.partition("metadata")[0]) if one in programs]
            if line.operation == "while":
                parts = dict(re.findall(r"(body|condition)=(%[\w.-]+)", attributes))
                turn = visit(parts["body"])
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', attributes):
                    total.add(turn, int(known[1]))
                else:
                    turn.add(visit(parts["condition"]))
                    total.add(visit(parts["condition"]))
                    total.open_loops += [turn, *turn.open_loops]
            elif line.operation in ("conditional", "call"):
                total.branches += line.operation == "conditional"
                for inner in called:
                    total.add(visit(inner))
            elif line.operation not in _NO_LAUNCH:
                total.launches += 1
                total.traffic += line.size + sum(lines[one].size for one in re.findall(r"%[\w.-]+", operands))
        return total

    return visit("ENTRY")


def _size(shape: str) -> int:
    """Of `f64[4096,32]{1,0}`, or of a tuple of such."""
    total = 0
    for kind, lengths in re.findall(r"(pred|[fsuc]\d+)\[([\d,]*)\]", shape):
        width = np.dtype(bool).itemsize if kind == "pred" else int(kind[1:]) // 8
        total += width * math.prod(int(length) for length in lengths.split(",") if length)
    return total
