"""The base models in JAX, for millions of binaries at a few frequencies each."""
