"""JAX in double precision. Import it from here, before ripple, whose tables keep their first precision."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)

__all__ = ["jax", "jnp"]
