"""Read the binary from a catalogue's row, under any of the headings that the field uses."""

import math
import re
from dataclasses import replace

from phenomcal.errors import warn
from phenomcal.files.tables import Row
from phenomcal.reference.simulation import BINARY_TOLERANCE, MAX_IN_PLANE_SPIN, SpinFrame
from phenomcal.waveform.binary import Binary

BLANK = ("", "nan", "na")  # as NumPy and R write one
MASSES = ("mass_1", "mass_2")
ALIASES = {
    "q": ("reference_mass_ratio", "mass_ratio"),
    "lower_resolution": ("low_res", "lower_res"),
    **{f"mass_{n}": (f"m{n}", f"reference_mass{n}") for n in (1, 2)},
    **{
        f"chi{n}": (f"chi{n}z", f"spin{n}z", f"s{n}z", f"a{n}z", f"reference_dimensionless_spin{n}")
        for n in (1, 2)
    },
    **{f"chi{n}{x}": (f"spin{n}{x}", f"s{n}{x}", f"a{n}{x}") for n in (1, 2) for x in "xy"},
    **{f"chi{n}_perp": (f"reference_chi{n}_perp",) for n in (1, 2)},
    **dict.fromkeys(("role", "reference_mf", "axis_x", "axis_y", "axis_z"), ()),
}


def heavier_first(binary: Binary) -> Binary:
    """Return the binary with its bodies ordered so that q is at least 1."""
    return binary if binary.q >= 1 else Binary(1 / binary.q, binary.chi2, binary.chi1)


def has_value(row: Row, column: str) -> bool:
    return row.cells.get(column, "").lower() not in BLANK


def _spin(row: Row, column: str, may_tilt: bool) -> tuple[float, float, float]:
    """Return a spin's x, y and z, from a column for each, or from a vector as SXS writes it."""
    parts = [column + axis for axis in ("x", "y", "_perp")]
    if vector := re.fullmatch(r"[\[(](.*)[\])]", row.cells.get(column, "")):
        if len(cells := vector[1].replace(",", " ").split()) != 3:
            raise row.error(f"{column} is {vector[0][:80]}, but a spin has three components.")
        row = replace(row, cells=row.cells | dict(zip((*parts[:2], column), cells, strict=True)))
    x, y, perpendicular = (row.number(part) if has_value(row, part) else 0 for part in parts)
    if (in_plane := max(math.hypot(x, y), perpendicular)) > MAX_IN_PLANE_SPIN and not may_tilt:
        raise row.error(
            f"{column} has {in_plane:.2g} in the orbital plane, above {MAX_IN_PLANE_SPIN:g}. "
            "The model is for aligned spins: leave this row out, or give it the role 'modes'."
        )
    if abs(spin := row.number(column)) >= 1:
        raise row.error(f"{column} is {row.cells[column]}. Allowed: a dimensionless spin, between -1 and 1.")
    if math.hypot(in_plane, spin) >= 1:
        raise row.error(f"{column} has a magnitude of {math.hypot(in_plane, spin):.4g}. Allowed: below 1.")
    return (x, y, spin) if x or y else (perpendicular, 0, spin)


def _mass_ratio(row: Row) -> float:
    """Return m1/m2, where body 1 is the one that has the spin chi1."""
    masses = [row.number(column) for column in MASSES if has_value(row, column)]
    if len(masses) == 2 and min(masses) <= 0:
        raise row.error("the masses should be positive.")
    q = masses[0] / masses[1] if len(masses) == 2 and not has_value(row, "q") else row.number("q")
    if not 1e-3 < q < 1e3:
        raise row.error(f"q is {q:g}. Allowed: the mass ratio m1/m2, between 0.001 and 1000.")
    if len(masses) < 2:
        return max(q, 1 / q) if row.headings.get("q") == "massratio" else q  # bilby's is m2/m1
    ratio = masses[0] / masses[1]
    if abs(abs(math.log(q)) - abs(math.log(ratio))) > 4 * BINARY_TOLERANCE:  # masses are often rounded
        raise row.error(f"q is {q:g}, but the masses' ratio is {ratio:.4g}. Mend one, or remove the masses.")
    return q if (q - 1) * (ratio - 1) >= 0 else 1 / q


def row_frame(row: Row) -> SpinFrame:
    """Return the row's spins, which are in LAL's frame at `reference_mf`, and the tilt of its orbit.

    `axis_z` is the component of the orbit's normal along the file's z axis.
    """
    reference_mf, cosine = (
        row.number(key) if has_value(row, key) else None for key in ("reference_mf", "axis_z")
    )
    if reference_mf is not None and not 1e-4 <= reference_mf <= 0.05:
        raise row.error(
            f"reference_mf is {reference_mf:g}. Allowed: the (2,2) mode's Mf, from 0.0001 to 0.05."
        )
    q, spins = _mass_ratio(row), [_spin(row, column, may_tilt=True) for column in ("chi1", "chi2")]
    frame = SpinFrame.of(q, spins, (0, 0, 1), reference_mf)
    if cosine is None or cosine == 1:
        return frame
    if abs(cosine) > 1:
        raise row.error(f"axis_z is {cosine:g}. Allowed: a unit vector's component, from -1 to 1.")
    return frame._replace(normal=(math.sqrt(1 - cosine**2), 0, cosine), only_axis=True)


def row_binary(row: Row, may_tilt: bool = False) -> Binary:
    """Return the row's mass ratio and aligned spins, with the heavier body first."""
    binary = Binary(_mass_ratio(row), _spin(row, "chi1", may_tilt)[2], _spin(row, "chi2", may_tilt)[2])
    if binary.q < 0.99 and binary.chi1 != binary.chi2 and not all(has_value(row, each) for each in MASSES):
        warn(
            f"{row.path}: where q is below 1, chi1 is taken as the lighter body's spin. "
            "If q is m2/m1, as in bilby, head it mass_ratio."
        )
    return heavier_first(binary)
