"""Find the axes that run over species, from the shapes that a NamedTuple declares: `Float[Array, "peak species"]`."""

from collections.abc import Callable
from typing import Any

import jax


def map_species(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Like `jax.tree.map`, but `function(by_species, *leaves)` is told whether the last axis runs over species."""

    def visit(node: Any, *others: Any) -> Any:
        if not _is_named_tuple(node):
            return function(False, node, *others)
        fields = {}
        for name, declared in type(node).__annotations__.items():
            values = [getattr(one, name) for one in (node, *others)]
            if getattr(declared, "dim_str", "").split()[-1:] == ["species"]:
                fields[name] = function(True, *values)
            else:
                fields[name] = map_species(function, *values)
        return type(node)(**fields)

    return jax.tree.map(visit, tree, *others, is_leaf=_is_named_tuple)


def _is_named_tuple(node: Any) -> bool:
    return isinstance(node, tuple) and hasattr(node, "_fields")
