"""bilby's detectors, with their own noise curves or the user's."""

import importlib.util
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.columns import Columns, read_columns
from phenomcal.files.digests import content_digest
from phenomcal.files.text import expanded
from phenomcal.settings.injections import NoiseCurve
from phenomcal.settings.section import nearest

if TYPE_CHECKING:
    from bilby.gw.detector import Interferometer

LARGEST = {"psd": 1e-30, "asd": 1e-12}
"""Real detectors have an ASD near 1e-23 and a PSD near 1e-46, so a curve's size shows its kind."""
LEAST_BAND = (50.0, 100.0)
"""The band in Hz that a real detector's curve must cover. The detector is not used beyond its curve."""
_FREQUENCY = re.compile(r"(?i)freq|(?<![a-z])(?:f|hz)(?![a-z])")


class _Site(NamedTuple):
    """A detector's name, the bilby file that defines it (ET, for ET1), and bilby's noise curve for it."""

    name: str
    definition: str
    curve: NoiseCurve


def _bilby_folder(name: str) -> Path:
    """A folder of bilby's detector data, found without importing bilby, which takes seconds."""
    spec = importlib.util.find_spec("bilby")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'bilby'")
    return Path(spec.origin).parent / "gw" / "detector" / name


def _site(name: str) -> _Site:
    sites = {}
    for file in sorted(_bilby_folder("detectors").glob("*.interferometer")):
        text = file.read_text(encoding="utf-8")
        ((kind, curve),) = re.findall(r"([ap]sd)_file=['\"](.+?)['\"]", text)
        default = NoiseCurve.model_validate({kind: str(_bilby_folder("noise_curves") / curve)})
        for corner in "123" if re.search(r"(?im)^shape *= *.triang", text) else [""]:
            sites[(file.stem + corner).upper()] = _Site(file.stem + corner, file.stem, default)
    if site := sites.get(name.strip().upper()):
        return site
    corners = [site.name for site in sites.values() if site.definition.upper() == name.strip().upper()]
    advice = f" {name} is a triangle: list {', '.join(corners)}." if corners else ""
    raise InputError(f"unknown detector '{name}'.{advice} Known: {', '.join(sites)}.")


def _find(file: str) -> Path | None:
    """The path of the user's file, or else of the noise curve that bilby ships under that name."""
    shipped = [_bilby_folder("noise_curves") / file] if Path(file).name == file else []
    return next((path for path in (expanded(file), *shipped) if os.path.exists(path)), None)  # noqa: PTH110


def curve_digest(file: str) -> str:
    return content_digest(_find(file) or file)


def _locate(name: str, file: str) -> Path:
    if path := _find(file):
        return path
    shipped = sorted(path.name for path in _bilby_folder("noise_curves").glob("*.txt"))
    advice = f" {nearest(file, shipped)}" if Path(file).name == file else ""
    raise InputError(
        f"noise curve of {name}: there is no file at {expanded(file).absolute()}, "
        f"and bilby ships none called '{file}'.{advice}"
    )


def _listed(table: Columns) -> str:
    headings = table.headings or [f"begins with {value:g}" for value in table.values[:, 0]]
    return "; ".join(f"{number}, {heading or 'no heading'}" for number, heading in enumerate(headings, 1))


def _frequency_column(table: Columns, large: list[int]) -> int:
    """Which of the columns of `large` numbers holds the frequencies.

    Numbers alone cannot tell a row index from frequencies 1 Hz apart, so only headings may decide.
    """
    left = [column for column in large if not table.is_row_index(column)]
    named = [column for column in left if table.headings and _FREQUENCY.search(table.headings[column])]
    if not (left := named or left):
        raise InputError(
            f"{table.path}: it has a row index, but no frequencies ({_listed(table)}). Add a column of them, "
            "in Hz. If that index is the frequency, head it 'frequency'."
        )
    if any(not np.array_equal(table.values[column], table.values[left[0]]) for column in left[1:]):
        raise InputError(
            f"{table.path}: columns {' and '.join(str(column + 1) for column in left)} could each be the "
            f"frequency ({_listed(table)}). Remove any row index, or add a header that calls just one "
            "column 'frequency'."
        )
    return left[0]


def _frequencies_and_noise(table: Columns, name: str, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The table's frequencies and its noise curve, told apart by their size and so in any order.

    `column` chooses among several curves. It counts every column of the file, from 1.
    """
    sizes = np.median(abs(np.nan_to_num(table.values, posinf=0, neginf=0)), axis=1)
    is_large = sizes >= LARGEST["asd"]
    if len(sizes) == 2 and not any(map(table.is_row_index, range(2))):
        is_large = np.arange(2) == np.argmax(sizes)  # a curve of the wrong size has an error of its own
    curves = [int(index) + 1 for index in np.flatnonzero(~is_large)]
    if not curves or not is_large.any():
        lacks = "frequencies in Hz" if curves else "strain noise, as an ASD in 1/√Hz or a PSD in 1/Hz"
        raise InputError(f"{table.path}: none of its columns ({_listed(table)}) holds {lacks}.")
    frequency = _frequency_column(table, np.flatnonzero(is_large).tolist())
    if column not in curves and (column or len(curves) > 1):
        raise InputError(
            f"{table.path}: it has {len(sizes)} columns ({_listed(table)}). Choose one of those that hold "
            f"noise ({', '.join(map(str, curves))}) as the `column` of {name}'s noise curve."
        )
    if column and re.search(r"\w *([,;]) *\1.*\w", table.first_row):
        raise table.error(0, "a cell is blank, so the columns cannot be counted. Fill it in, or remove it.")
    return table.values[frequency], table.values[(column or curves[0]) - 1]


def power_spectrum(name: str, curve: NoiseCurve, band: tuple[float, float]) -> np.ndarray:
    """A detector's frequencies and PSD, as two rows. A curve that is unusable in the `band` is refused."""
    site = _site(name)
    curve = curve if curve.asd or curve.psd else site.curve
    kind, other = ("asd", "psd") if curve.asd else ("psd", "asd")
    path = _locate(site.name, getattr(curve, kind))
    table = read_columns(path, ("frequency in Hz", kind.upper()), more=True)
    frequencies, values = _frequencies_and_noise(table, site.name, curve.column)

    direction = 1 if frequencies[0] <= frequencies[-1] else -1
    in_order = np.isfinite(frequencies) & (direction * np.diff(frequencies, prepend=frequencies[0]) >= 0)
    if not in_order.all():
        row = int(np.argmin(in_order))
        raise table.error(row, f"frequency {frequencies[row]:g} is out of order. Mend it, or sort the rows.")
    rows = np.arange(len(frequencies))[::direction]
    frequencies, values = frequencies[rows], values[rows]
    if frequencies[0] > band[0] or frequencies[-1] < band[1]:
        raise InputError(
            f"{path}: the noise curve of {site.name} covers {frequencies[0]:g} to {frequencies[-1]:g} Hz, "
            f"but the band is {band[0]:g} to {band[1]:g} Hz. Give a wider curve or narrow the band."
        )

    used = slice(
        np.searchsorted(frequencies, band[0], "right") - 1, np.searchsorted(frequencies, band[1]) + 1
    )
    usable = np.isfinite(values) & (values > 0)
    if not usable[used].all():
        row = int(used.start) + int(np.argmin(usable[used]))
        raise table.error(
            rows[row],
            f"the {kind.upper()} at {frequencies[row]:g} Hz is {values[row]:g}. It must be positive and "
            f"finite from {band[0]:g} to {band[1]:g} Hz: mend or remove this row.",
        )
    if table.cut and len(rows) - 1 in rows[used] and values[rows.argmax()] > 1e3 * np.median(values[used]):
        raise table.error(len(rows) - 1, "the file is cut short, inside a number. Copy it again.")
    typical = np.median(values[used])
    evident = next((candidate for candidate, largest in LARGEST.items() if typical < largest), None)
    if evident != kind:
        advice = (
            f"are those of {'an' if other == 'asd' else 'a'} {other.upper()}. Give it as '{other}'"
            if evident
            else "are too large for strain noise. Give an ASD in 1/√Hz or a PSD in 1/Hz"
        )
        raise InputError(
            f"{path}: given as the '{kind}' of {site.name}, but values near {typical:.1e} {advice}."
        )
    return np.stack([frequencies[usable], values[usable] ** (2 if kind == "asd" else 1)])


def covered_band(name: str, curve: NoiseCurve) -> tuple[float, float]:
    """The lowest and the highest frequency at which the curve is positive and finite."""
    frequencies = power_spectrum(name, curve, LEAST_BAND)[0]
    return float(frequencies[0]), float(frequencies[-1])


def empty_detector(name: str) -> "Interferometer":
    """bilby's detector of this name, with no data. Unlike bilby's own look-up, this finds ET1 to ET3."""
    from bilby.gw.detector import InterferometerList

    site = _site(name)
    return next(each for each in InterferometerList([site.definition]) if each.name == site.name)


def detector(name: str, curve: NoiseCurve, band: tuple[float, float]) -> "Interferometer":
    """One of bilby's detectors, with no data yet, limited to a `band` in Hz."""
    frequencies, psd = power_spectrum(name, curve, band)

    from bilby.gw.detector import PowerSpectralDensity

    interferometer = empty_detector(name)
    interferometer.power_spectral_density = PowerSpectralDensity(frequency_array=frequencies, psd_array=psd)
    interferometer.minimum_frequency, interferometer.maximum_frequency = band
    return interferometer
