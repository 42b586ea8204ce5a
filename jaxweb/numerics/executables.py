"""Keep compiled kernels on disk, beside JAX's own cache. That one spares compiling, but not the second of tracing."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import uuid
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxweb.numerics.control import current_device

Executable = tuple[jax.stages.Compiled, Any]  # a function of flat arrays, and the structure of its results


@functools.cache
def _environment() -> str:
    """All that a kernel depends on, but for its name and its arguments' shapes."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    processor = [platform.node()]
    with contextlib.suppress(OSError):  # a cluster's nodes share a home folder, but not always their processors
        processor = re.findall(r"^(?:flags|Features|model name).*", Path("/proc/cpuinfo").read_text(), re.M)[:2]
    versions = [metadata.version(package) for package in ("jax", "jaxlib", "diffrax", "equinox")]
    return repr((digest.hexdigest(), processor or platform.node(), versions, os.environ.get("XLA_FLAGS")))


def cached(name: str, compile_: Callable[[str], Executable]) -> Executable:
    """The kernel of this name for a CPU, from the disk if JAX has a cache folder there.

    `compile_` is given a suffix for the function's name.
    """
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if not folder or not Path(folder).is_dir():
        return compile_("")
    path = Path(folder, f"kernel-{hashlib.sha256((_environment() + name).encode()).hexdigest()}")
    with contextlib.suppress(Exception):  # missing or damaged, in any of many ways
        (code, taken, given), example = pickle.loads(path.read_bytes())
        loaded = serialize_executable.deserialize_and_load(code, taken, given, "cpu", [current_device()])
        return loaded, jax.tree.structure(example)
    if jax.config.values.get("jax_disable_most_optimizations"):  # later runs must not get this slower kernel
        return compile_("")
    # A name never used before: an executable that came from JAX's cache is serialised without its machine code.
    unique = uuid.uuid4().hex
    (compiled, outputs), draft = compile_(unique), path.with_suffix(f".{unique}")
    # A full or read-only cache only makes the start slower.
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
        example = jax.tree.unflatten(outputs, [0] * outputs.num_leaves)  # the structure itself does not survive pickle
        draft.write_bytes(pickle.dumps((serialize_executable.serialize(compiled), example)))
        draft.replace(path)
    draft.unlink(missing_ok=True)
    return compiled, outputs
