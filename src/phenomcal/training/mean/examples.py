"""Training examples: a teacher's binary from several directions, beside the stock model's parts.

Indices are those of `calibration.learned.form`, with v for the view. An example holds whitened strains.
"""

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.correction import Correction
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.learned.form import ORDERS, TERM_ORDERS, Form, corrected_parts, strain_unit
from phenomcal.calibration.learned.network import Layers, coefficients
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.reference.mean.mode_spectra import NODES, ModeSpectra, Source
from phenomcal.training.mean.batches import BASIS, HANDEDNESS, Examples
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.models import ALL_MODES, EXACT
from phenomcal.waveform.parts import TO_CIRCULAR
from phenomcal.waveform.residual import design_whitening
from phenomcal.waveform.view import LOWEST_FREQUENCY

VIEWS = 6
_TURNS, _DELAYS = np.linspace(-1.5, 1.5, 31), np.linspace(-12, 12, 193)
"""The changes of the orbital phase, and of time in periods of the ringdown, that lining up tries."""
_BY_TURN, _BY_DELAY = np.exp(1j * np.outer(_TURNS, ORDERS)), np.exp(2j * np.pi * np.outer(NODES, _DELAYS))


def error_bar_named(named: PathLike) -> AllModes:
    """Return the calibration that the mean builds on. One that has a mean stands for its own `error_bar`."""
    calibration = Calibration.load(named)
    if not isinstance(error_bar := getattr(calibration, "error_bar", calibration), AllModes):
        raise InputError(
            f"whole_signal.mean.error_bar is {calibration}, but should be one of {ALL_MODES.name}."
        )
    return error_bar


def _directions(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random inclinations and phases, one in each equal band of the sphere."""
    heights, turns = rng.random((2, VIEWS))
    return np.arccos(2 * (np.arange(VIEWS) + heights) / VIEWS - 1), 2 * np.pi * turns


def stock_phase_offset(form: Form) -> float:
    """The stock model's `phase` less the orbit's: f/2 times the (2,2) phase's slope, at the reference."""
    hertz = form.reference_mf / SOLAR_MASS_SECONDS * np.array([1 - 1e-6, 1 + 1e-6])
    below, above = ALL_MODES.base.face_on_strain(hertz, form.binary, 1.0, 1.0, hertz[0])
    return float(np.angle(above / below)) / 4e-6


def _best_shift(signal: np.ndarray, parts: np.ndarray) -> tuple[float, float]:
    """The one turn and the one delay of the model that suit all the views best."""
    products = np.einsum("mvcf,vcf->mf", parts.conj(), signal)
    scores = (_BY_TURN.conj() @ products @ _BY_DELAY).real
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    shift = np.array([_TURNS[row], _DELAYS[column]])
    slopes = np.reshape(np.broadcast_arrays(-ORDERS[:, None], 2 * np.pi * NODES), (2, -1))
    for _ in range(3):  # Newton's method
        terms = products.ravel() * np.exp(1j * shift @ slopes)
        shift -= np.clip(np.linalg.solve((slopes * terms.real) @ slopes.T, slopes @ terms.imag), -0.2, 0.2)
    return shift[0], shift[1]


def _stock_parts(
    source: Source, mf: np.ndarray, inclinations: np.ndarray, phases: np.ndarray
) -> np.ndarray | None:
    """(m, v, c, f): r h̃ / M² at zero `phase`, for these views of the source. None if LAL refuses it."""
    seconds, masses = source.total_mass * SOLAR_MASS_SECONDS, source.binary.masses(source.total_mass)
    arguments = {"waveform_approximant": ALL_MODES.name, "reference_frequency": source.reference_mf / seconds}
    waveforms = AtNodes(ALL_MODES.base, arguments | EXACT, mf / seconds)
    views = zip(map(source.binary.turned, phases), inclinations, strict=True)
    try:
        stock = np.array(
            [waveforms.direct(each.oriented(angle, source.reference_mf), masses) for each, angle in views]
        )
    except RuntimeError:
        return None
    if not stock.any(axis=(1, 2, 3)).all():
        return None
    return (TO_CIRCULAR @ stock).swapaxes(0, 1) / strain_unit(source.total_mass, 1.0)


def example(
    taught: ModeSpectra, aligned: Correction, earlier: Layers, rng: np.random.Generator
) -> Examples | None:
    """One binary's example, or None if LAL refuses it.

    The teacher is lined up in time and phase with the model so far: the stock one, times the mean of the
    `aligned` calibration, and corrected by any `earlier` network.
    """
    source, (inclinations, phases) = taught.source, _directions(rng)
    form, seconds = Form(source.binary, source.reference_mf), source.total_mass * SOLAR_MASS_SECONDS
    if (stock := _stock_parts(source, mf := NODES * form.ringdown_mf, inclinations, phases)) is None:
        return None
    inside = mf >= max(taught.lowest_mf, LOWEST_FREQUENCY * seconds)
    weights = design_whitening(mf / seconds) * np.sqrt(np.gradient(mf)) * inside
    signal = taught.seen_from(inclinations, phases) * (weights := weights / weights.max())
    norms = np.linalg.norm(signal, axis=(1, 2))[:, None, None]

    orbital, mean = phases + stock_phase_offset(form), aligned.exponent(source.binary, {})
    factors = np.exp([mean(mf, m) for m in ORDERS.tolist()]) * weights
    by_view = np.exp(1j * np.outer(ORDERS, orbital))[..., None, None] / norms
    parts = stock * by_view * factors[:, None, None]
    harmonics = form.harmonics(inclinations, phases) * by_view[TERM_ORDERS - 1, ..., 0].transpose(1, 2, 0)
    carriers, signal = form.carriers(mf, BASIS, factors), signal / norms

    before, so_far = np.zeros(0), parts
    if earlier:
        before = coefficients(earlier, form.features)
        views = zip(parts.swapaxes(0, 1), harmonics, strict=True)
        so_far = np.stack([corrected_parts(before, BASIS, *view, carriers) for view in views], axis=1)
    turn, delay = _best_shift(signal, so_far)
    turned, signal = np.exp(1j * ORDERS * turn), signal * np.exp(2j * np.pi * NODES * delay)
    phase_slope = 2j * signal + np.tensordot(1j * (ORDERS - 2) * turned, so_far, 1)
    slopes = np.stack([1j * HANDEDNESS * signal, 1j * NODES * signal, phase_slope], 1).reshape(VIEWS, 3, -1)
    # Seen face-on, the polarisation angle and the phase do the same.
    nuisances = np.linalg.inv((slopes @ slopes.conj().swapaxes(1, 2)).real + np.diag([1e-3, 0, 1e-3]))
    strains = (
        signal,
        parts * turned[:, None, None, None],
        harmonics * turned[TERM_ORDERS - 1],
        carriers.of_terms(),
        phase_slope,
    )
    arrays = form.features, *strains, nuisances, before
    return Examples._make(
        each.astype(np.complex64 if np.iscomplexobj(each) else np.float32) for each in arrays
    )


def examples(taught: Sequence[ModeSpectra], aligned: Correction, earlier: Layers, seed: int) -> Examples:
    rng = np.random.default_rng(seed)
    made = [example(each, aligned, earlier, rng) for each in tqdm(taught, "Examples", mininterval=5)]
    return Examples.stacked([each for each in made if each])
