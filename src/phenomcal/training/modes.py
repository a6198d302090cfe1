"""What teachers say of IMRPhenomXPHM's higher modes and precession: the shapes of each error, and its size.

One view cannot measure a weak mode's own coefficients, so their covariance is fitted to all the views at
once, by expectation–maximisation. Aligned views teach the higher modes. What those leave unexplained in
tilted views is precession's error.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import norm
from tqdm import tqdm

from phenomcal.calibration.all_modes import FEATURES, AllModes, Group, ModeLayout
from phenomcal.calibration.provenance import ModeScales, ModesProvenance, library_versions
from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.errors import InputError
from phenomcal.settings.training import Box
from phenomcal.training.teacher import UNSCALED, signed
from phenomcal.waveform.difference import ORDERS, Difference
from phenomcal.waveform.splines import Polynomials, Splines
from phenomcal.waveform.view import View

KNOTS = (0, 0.25, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 1)
SHAPES = (8, 20)
"""Of the higher modes, and of precession."""
FEWEST_VIEWS = 2 * FEATURES
ROUNDS = 40
_NOISE_DIRECTIONS = 10
"""What the splines cannot span counts as noise, shared among this many directions."""
_LARGEST_VARIANCE = 0.3
"""Of any combination of coefficients, at a group's median size. It tames modes too weak to be measured."""
_LEAST_SHARE = 0.1
"""Of a tilted view's error, this much is put down to precession, however much the higher modes claim."""


def _louder(splines: int) -> np.ndarray:
    """The coefficients that add 1 to ln A at every order and frequency."""
    return np.tile(np.repeat([1.0, 0.0], splines), len(ORDERS))


class Lesson(NamedTuple):
    """One view's error y and the splines' effects A, as inner products; or those of many, in rows."""

    gram: np.ndarray
    overlaps: np.ndarray
    square: np.ndarray
    terms: np.ndarray
    opening: np.ndarray
    gauge: np.ndarray
    """The coefficients that only change orbital phase, time and amplitude."""
    plain_gram: np.ndarray
    """`gram` with nothing removed."""
    gain: float

    @classmethod
    def of(cls, view: View, taught: WholeSignal, layout: ModeLayout) -> Self:
        """The teacher's own (2,2) mode, which `taught` follows, belongs to the (2,2) mode's calibration."""
        difference, span = Difference.of(view), layout.span(taught.table.span, view.binary)
        count = 2 * len(layout.splines)
        own = layout.splines.exponent(np.eye(count).reshape(count, 2, -1), span)
        effects = np.concatenate(
            [own(2 / m * view.mf)[:, None] * part for m, part in zip(ORDERS, difference.parts, strict=True)]
        )
        mean = taught.correction.curves(view.binary, view.mf, ORDERS)[:1]
        error, design = map(difference.visible, (difference.error_and_spread(mean)[0], effects))
        u, plain = np.linspace(0, 1, 100), effects.reshape(len(effects), -1)
        shifts = np.linalg.lstsq(layout.splines.of_u(u), np.array([u**0, np.exp(span * (u - 1))]).T)[0].T
        gauge = np.vstack(
            [np.einsum("m,a,gs->gmas", ORDERS, [0, 1], shifts).reshape(2, -1), _louder(count // 2)]
        )
        terms, opening, _ = layout.features(view.binary)
        products = design @ design.T, design @ error, error @ error
        return cls(*products, terms, opening, gauge, (plain @ plain.conj().T).real, difference.gain)


def _covariance(lessons: Lesson, known: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Of the coefficients over their size. `known` is each view's covariance from other groups."""
    gram, unit = lessons.gram, np.eye(lessons.gram.shape[-1])
    ridge = 1e-3 * np.einsum("v,ij->vij", lessons.square, unit)
    spanned = np.einsum(
        "vi,vi->v", lessons.overlaps, np.linalg.solve(gram + ridge, lessons.overlaps[..., None])[..., 0]
    )
    noise = np.maximum(lessons.square - spanned, 0.02 * lessons.square)[:, None, None] / _NOISE_DIRECTIONS
    covariance = unit
    for _ in range(ROUNDS):
        squares = (excess / np.einsum("vij,ij->v", gram, covariance))[:, None, None]
        covariance, squares = covariance * np.median(squares), squares / np.median(squares)
        covariance = covariance @ np.linalg.inv(unit + covariance / (ROUNDS * _LARGEST_VARIANCE))
        gain = np.linalg.inv(gram @ (squares * covariance + known) + noise * unit)
        means = np.sqrt(squares) * covariance @ gain @ lessons.overlaps[..., None]
        scatter = covariance - squares * covariance @ gain @ gram @ covariance
        covariance = (means * means.transpose(0, 2, 1) + scatter).mean(axis=0)
        covariance = (covariance + covariance.T) / 2
    return covariance


def _principal_shapes(lessons: Lesson, covariance: np.ndarray, count: int) -> np.ndarray:
    """Those that cause the most mismatch, less any change of time, phase and overall amplitude."""
    values, axes = np.linalg.eigh(covariance)
    root, shares = axes * np.sqrt(np.maximum(values, 0)), 1 / np.einsum("vij,ij->v", lessons.gram, covariance)
    rotation = np.linalg.eigh(root.T @ np.tensordot(shares, lessons.gram, 1) @ root)[1][:, ::-1]
    shapes, gauge, metric = (
        (root @ rotation[:, :count]).T,
        lessons.gauge.mean(axis=0),
        lessons.plain_gram.mean(axis=0),
    )
    return signed(shapes - np.linalg.solve(gauge @ metric @ gauge.T, gauge @ metric @ shapes.T).T @ gauge)


def _group(lessons: Lesson, known: np.ndarray, count: int, factors: np.ndarray, terms: np.ndarray) -> Group:
    """Its size is `factors` times the exponential of a fit in `terms`, by least squares on the logarithm."""
    excess = np.maximum(
        lessons.square - np.einsum("vij,vij->v", lessons.gram, known), _LEAST_SHARE * lessons.square
    )
    shapes = _principal_shapes(lessons, _covariance(lessons, known, excess), count)
    sizes = np.sqrt(excess / np.einsum("vij,ki,kj->v", lessons.gram, shapes, shapes, optimize=True))
    # No mismatch sees an error in the whole amplitude, but the distance does.
    loudness = np.median(abs(lessons.gain) / sizes) / norm.ppf(0.75)
    log_size = np.linalg.lstsq(terms, np.log(sizes / factors), rcond=1e-4)[0]
    largest = (factors * np.exp(terms @ log_size)).max()
    return Group(*(np.round(array, 7) + 0.0 for array in (shapes, loudness, log_size, largest)))


def _lessons(views: Sequence[View], name: str, taught: WholeSignal, layout: ModeLayout) -> Lesson:
    if len(views) < FEWEST_VIEWS:
        raise InputError(
            f"whole_signal.{name} has {len(views)} views to learn from, and needs {FEWEST_VIEWS}."
        )
    rows = [Lesson.of(view, taught, layout) for view in tqdm(views, f"Fitting {name}", mininterval=5)]
    return Lesson._make(map(np.array, zip(*rows, strict=True)))


def teach_modes(
    dominant: WholeSignal,
    views: Sequence[View],
    teachers: Sequence[str],
    box: Box,
    masses: tuple[float, float],
) -> AllModes:
    """With scales of 1. `teachers` made the aligned and the tilted `views`, within `box` and `masses`."""
    splines, taught = Splines(dominant.layout.splines.lowest_mf, KNOTS), dominant.rescaled(UNSCALED)
    layout = ModeLayout(dominant.layout.polynomials, Polynomials(box.q, box.chi, 0), splines)
    aligned = _lessons([v for v in views if not v.binary.is_tilted], "higher_modes", taught, layout)
    tilted = _lessons([v for v in views if v.binary.is_tilted], "precession", taught, layout)

    # The last two terms are those of the opening angle.
    modes = _group(
        aligned, 0 * aligned.gram, SHAPES[0], np.ones(1), aligned.terms * (np.arange(FEATURES) < 6)
    )
    sizes = np.minimum(np.exp(tilted.terms @ modes.log_size), modes.largest)
    known = np.multiply.outer(sizes**2, modes.shapes.T @ modes.shapes)
    provenance = ModesProvenance(
        reference=" and ".join(dict.fromkeys(teachers)),
        box=box,
        total_masses=masses,
        from_mf=dominant.provenance.from_mf,
        waveforms=(len(aligned.square), len(tilted.square)),
        scales=ModeScales(higher_modes=1, precession=1),
        versions=library_versions(),
    )
    groups = modes, _group(tilted, known, SHAPES[1], tilted.opening, tilted.terms)
    return AllModes(dominant, splines, groups, provenance)
