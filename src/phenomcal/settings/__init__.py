"""The typed configuration. Nothing here imports a heavy library, so mistakes are reported at once."""
