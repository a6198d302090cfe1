"""JAX in double precision. Import it from here, and before ripple, whose tables keep the precision they start with."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)

__all__ = ["jax", "jnp"]
