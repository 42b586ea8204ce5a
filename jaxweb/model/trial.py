"""Call a model's terms on arrays of the right shapes, so that a fault shows when it is built."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxweb.model.extended import Extended
from jaxweb.model.extras import Extras
from jaxweb.numerics.modules import changed, is_own
from jaxweb.numerics.recording import digest

if TYPE_CHECKING:
    from jaxweb.model.model import Model


def tried(model: "Model") -> Extras:
    """The model's extras, with a digest of what any terms of the user's compute."""
    equation = Extended.of(model)
    extras = changed(equation.extras, forcing=None)
    leaves, structure = jax.tree.flatten(changed(equation, extras=extras))
    shapes = tuple(np.shape(leaf) for leaf in leaves)
    if is_own(structure):
        _traced_once(structure, shapes)
        return equation.extras
    traced = _traced(structure, shapes)
    return changed(equation.extras, layout=dataclasses.replace(extras.layout, digest=digest(traced, traced)))


def _traced(structure: Any, shapes: tuple[tuple[int, ...], ...]) -> Any:
    equation = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(shape, float) for shape in shapes])
    species, pools = np.zeros(equation.risk.shape[0]), np.zeros(equation.extras.layout.pooled)
    return jax.make_jaxpr(lambda *given: Extended.everything(*given))(equation, species, species, species == 0, pools)


_traced_once = functools.lru_cache(maxsize=256)(_traced)
