"""JAX in double precision. Import it from here, before ripple, whose tables keep their first precision."""

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
# Every result here is awaited at once, and handing a single point to another thread doubles its cost.
jax.config.update("jax_cpu_enable_async_dispatch", False)

__all__ = ["jax", "jnp"]
