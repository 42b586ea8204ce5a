"""`jaxweb doctor`."""

import os
import platform
import subprocess
import warnings
from importlib import metadata

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxweb.cli.words import size
from jaxweb.compiler import cache
from jaxweb.compiler.cpu import HOST
from jaxweb.compiler.cuda import Gpu
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory
from jaxweb.engines.devices import Device, gpu_of, usable_cores, usable_devices
from jaxweb.numerics.matrices import inverse
from jaxweb.results.provenance import PACKAGES, version_of


def report() -> list[str]:
    packages = (*PACKAGES, "llvmlite", "cuda-bindings", "distributed", "dask-jobqueue")
    lines = [
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}",
        "Versions: " + ", ".join(f"{package} {version_of(package)}" for package in packages),
        f"CPU cores: {usable_cores()}, compiled for as {HOST.name}",
        _describe_cache(),
    ]
    try:
        devices = usable_devices()
    except OSError as error:
        devices = []
        lines.append(f"Warning: {error}".removesuffix(" See jaxweb doctor."))
    else:
        lines += [f"Precision: {jnp.result_type(float)}", "Devices:", *map(_describe, devices)]
    present = _nvidia_gpus()
    if (seen := sum(device.platform != "cpu" for device in devices)) < len(present):
        lines.append(f"Warning: nvidia-smi lists {len(present)} GPU(s), but JAX sees {seen}. {_reason()}")
        lines += [f"  {gpu}" for gpu in present]
    return lines


def _describe_cache() -> str:
    if cache.location() is None:
        return "Compiled code: not kept"
    folder = cache.folder()
    if folder is None or not os.access(folder, os.W_OK):
        return (
            f"Warning: no compiled code can be added to {cache.location()}, which must be writable, and by you alone. "
            "Set JAX_COMPILATION_CACHE_DIR to another folder."
        )
    used = sum(status.st_size for status in cache.files(folder).values())
    return f"Compiled code: {size(used)} of at most {size(cache.size_limit())}, in {folder}"


def _describe(device: Device) -> str:
    with warnings.catch_warnings(record=True) as refusals:
        warnings.simplefilter("always")
        gpu = gpu_of(device)
    details = [f"Warning: {refusal.message}" for refusal in refusals]
    if gpu is not None:
        details = [size(gpu.total_memory), f"{gpu.multiprocessors} multiprocessors", _tried(gpu)]
    return "  " + ", ".join([f"{device.platform} {device.id}: {device.device_kind}", *details])


@Kernel
def _trial(_: None, matrix: Array) -> tuple[Array]:
    """A little of all that a run needs: an inverse, products, C's functions, and a loop of its own length."""
    inverted = inverse(jnp.eye(len(matrix)) + matrix @ matrix.T)
    return (lax.while_loop(lambda x: jnp.sum(x) < 50, lambda x: x + jnp.exp(inverted @ jnp.sin(x) / 4), matrix[0]),)


def _tried(gpu: Gpu) -> str:
    matrices = np.random.default_rng(0).uniform(0, 0.3, (100, 30, 30))
    try:
        with gpu.memory() as memory:
            found = _trial.map(None, matrices, memory, usual_length=30)
    except (OSError, MemoryError) as error:
        return f"Warning: a small kernel fails on it. {error}".removesuffix(" See jaxweb doctor.")
    if np.allclose(found, _trial.map(None, matrices, Memory(HOST), usual_length=30), rtol=1e-9, atol=0):
        return "a small kernel agrees with the CPU"
    return "Warning: a small kernel gives other results than on the CPU. Hide this card with CUDA_VISIBLE_DEVICES."


def _nvidia_gpus() -> list[str]:
    try:
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=10, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [line.split(" (UUID")[0] for line in listing.splitlines() if line.startswith("GPU ")]


def _reason() -> str:
    plugins = [one for one in metadata.distributions() if (one.name or "").replace("_", "-").startswith("jax-cuda")]
    if not plugins:
        return "JAX's CUDA support is not installed. In jaxweb's folder, run: pip install '.[cuda13]'"
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return "JAX_PLATFORMS=cpu hides them."
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return f"CUDA_VISIBLE_DEVICES={os.environ['CUDA_VISIBLE_DEVICES']!r} may hide the rest."
    return "Check that the driver is new enough for JAX's CUDA, and that LD_LIBRARY_PATH names no other CUDA."
