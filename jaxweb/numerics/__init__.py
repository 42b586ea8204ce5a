"""Mathematics on arrays, and on the functions that JAX traces. Nothing here knows of food webs."""

import jax

# Global, because a scoped switch would silently give 32-bit gradients.
jax.config.update("jax_enable_x64", True)
