"""The sampler's state between learning segments, as plain arrays."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.files.atomic import write_arrays
from phenomcal.waveform.precision import jax, jnp


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray)


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    fingerprint: str
    """A digest of everything that decides the run. A file with another digest is never resumed."""

    def save(self, state: Any) -> None:
        leaves = {
            f"leaf{index}": leaf for index, leaf in enumerate(jax.tree.leaves(state)) if _is_array(leaf)
        }
        write_arrays(self.path, fingerprint=self.fingerprint, **leaves)

    def load(self, fresh: Any) -> Any:
        """The saved state, which has the structure of `fresh`; or `fresh` if there is none to resume."""
        if not self.path.exists():
            return fresh
        leaves, structure = jax.tree.flatten(fresh)
        try:
            with np.load(self.path) as file:
                if file["fingerprint"] != self.fingerprint:
                    print(f"{self.path} is from other settings or waveforms. Starting afresh.")
                    return fresh
                saved = [jnp.asarray(file[f"leaf{i}"]) if _is_array(x) else x for i, x in enumerate(leaves)]
        except (KeyError, ValueError, EOFError, zipfile.BadZipFile):
            print(f"{self.path} is damaged. Starting afresh.")
            return fresh
        print(f"Resuming from {self.path}.")
        return jax.tree.unflatten(structure, saved)
