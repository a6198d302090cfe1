"""Read the SXS catalogues' waveform files and metadata, old and new."""

import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike, write_arrays
from phenomcal.reference.simulation import MODE_KEYS, Simulation, SpinFrame, stated_eccentricity
from phenomcal.waveform.binary import Binary


def _current_names(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata under today's keys. The first catalogue has "relaxed_" ones, and spins in M²."""
    current = {key.replace("relaxed_", "reference_"): value for key, value in metadata.items()}
    current |= {key: value for key, value in metadata.items() if key.startswith("reference_")}
    if "reference_measurement_time" in current:
        current.setdefault("reference_time", current["reference_measurement_time"])
    for body in (1, 2):
        if (spin := current.get(f"reference_spin{body}")) is not None:
            dimensionless = np.divide(spin, current[f"reference_mass{body}"] ** 2)
            current.setdefault(f"reference_dimensionless_spin{body}", dimensionless)
    return current


def with_metadata(simulation: Simulation, stated: Mapping[str, Any]) -> Simulation:
    """Return the simulation with the name, binary, frame and eccentricity that SXS's metadata give."""
    metadata = _current_names(stated)
    spins = np.array([metadata[f"reference_dimensionless_spin{body}"] for body in (1, 2)], float)
    name = re.search(r"SXS:\w+:\d+", str(metadata.get("alternative_names")))
    level = re.search(r"/Lev\d+", str(metadata.get("simulation_name")))
    q = metadata["reference_mass1"] / metadata["reference_mass2"]
    omega = np.array(metadata.get("reference_orbital_frequency", np.nan), float)
    known = omega.shape == (3,) and np.linalg.norm(omega) > 0
    return replace(
        simulation,
        frame=SpinFrame.of(q, spins, omega, float(np.linalg.norm(omega)) / np.pi) if known else None,
        label=name[0] + (level[0] if level else "") if name else simulation.label,
        binary=Binary(q, *spins[:, 2].tolist()),
        eccentricity=stated_eccentricity(metadata.get("reference_eccentricity")),
        in_plane_spin=float(np.linalg.norm(spins[:, :2], axis=1).max()),
        relaxation_time=float(metadata.get("relaxation_time", metadata["reference_time"])),
    )


def import_sxs(needed_for: PathLike) -> ModuleType:
    try:
        import sxs  # optional, and slow to import
    except ImportError:
        raise InputError(f"{needed_for}: SXS files need the sxs package. Run: pip install sxs") from None
    return sxs


def _from_sxs_modes(label: str, modes: Any) -> Simulation:
    keys = [key for key in MODE_KEYS.values() if key[0] <= modes.ell_max]
    kept = {key: modes.ndarray[:, modes.index(*key)].copy() for key in keys}
    return Simulation(label, np.array(modes.t), kept[2, 2], modes=kept)


def write_sxs_mode(path: Path, name: str, modes: Any, metadata: Mapping[str, Any]) -> None:
    """Save the modes to ℓ = 4 and the metadata in a small .npz file, which can be read without `sxs`."""
    try:
        simulation = with_metadata(_from_sxs_modes(name, modes), metadata)
    except KeyError as error:
        raise ValueError(f"its metadata lacks {error}") from None
    text = json.dumps(metadata, default=lambda array: array.tolist())
    others: dict[str, Any] = {
        f"h_{key}": simulation.modes[mode].astype(np.complex64)
        for key, mode in MODE_KEYS.items()
        if mode in simulation.modes and mode != (2, 2)
    }
    write_arrays(path, t=simulation.time, h22=simulation.mode, sxs_name=name, sxs_metadata=text, **others)


def _level_prefix(path: Path) -> str:
    return path.name[: path.name.rfind(":") + 1]  # sxs's own cache has "Lev3:Strain_N2.h5"


def metadata_files(path: Path) -> list[Path]:
    return [path.with_name(f"{_level_prefix(path)}metadata{suffix}") for suffix in (".json", ".txt")]


def read_sxs(path: Path, compressed: bool) -> Simulation:
    """Read an SXS file with its format's own handler, because `sxs.load` may reach for the network."""
    sxs = import_sxs(path)
    # Every simulation's file has the same name; the folders tell them apart.
    folders = path.absolute().parts[-3 if path.parent.name.startswith("Lev") else -2 : -1]
    with warnings.catch_warnings(action="ignore"):
        if compressed:
            modes = sxs.rpdmb.load(path, ignore_validation=False, metadata={})
        else:
            modes = sxs.waveforms.nrar.load(path, extrapolation_order=2)
    simulation = _from_sxs_modes("/".join([*folders, _level_prefix(path).rstrip(":")]).strip("/"), modes)
    for metadata in filter(Path.is_file, metadata_files(path)):
        return with_metadata(simulation, sxs.Metadata.from_file(metadata, cache_json=False))
    return simulation
