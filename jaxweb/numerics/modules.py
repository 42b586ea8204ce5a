"""Edit equinox Modules."""

from typing import Any, TypeVar

import equinox as eqx

Module = TypeVar("Module", bound=eqx.Module)


def changed(module: Module, **fields: Any) -> Module:
    """A copy with other values in some fields, static or not, unchecked. It serves a stack of modules too."""
    # Not `copy.copy`: equinox would hold on to the copy for good, as a module that is still being initialised.
    other = object.__new__(type(module))
    for name, value in (vars(module) | fields).items():
        object.__setattr__(other, name, value)
    return other
