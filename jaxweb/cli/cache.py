"""Keep compiled code between commands."""

import os
from pathlib import Path

import jax


def use_compilation_cache() -> None:
    """Use the folder that JAX_COMPILATION_CACHE_DIR names, or else jaxweb's own in the user's cache."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxweb")
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # a read-only home only makes the start slower
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
