"""Mismatches against reference waveforms: before training, at the mean, and over draws (Figs. 3 and 4)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.calibration.gaussian import Calibration
from phenomcal.waveform.basis import shapes
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.interpolation import chebyshev_nodes, line_fit
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.spectrum import Spectrum

PAPER_EXAMPLES = (
    Binary(4.48, 0.40, -0.79),
    Binary(5.34, 0.40, -0.79),
    Binary(5.63, -0.26, 0.79),
    Binary(7.95, 0.26, -0.26),
)


def nearby_mismatches(overlap: Overlap, amplitudes: np.ndarray) -> np.ndarray:
    """`overlap.changed(row).mismatch` for many small changes at once, on Chebyshev nodes."""
    nodes, interpolation = chebyshev_nodes(overlap.mf, 24)
    offset, slope = line_fit(overlap.mf, abs(overlap.integrand)) @ shapes(overlap.mf)
    phases = amplitudes @ (shapes(nodes) - offset - np.outer(nodes, slope)).T
    terms = overlap.integrand @ interpolation * np.exp(1j * phases)
    centred = nodes - abs(overlap.integrand) @ overlap.mf / abs(overlap.integrand).sum()
    z, first, second = (terms @ (1j * centred) ** power for power in range(3))
    # The best time has hardly moved, so |z|² is a parabola in it.
    gain = (z.conj() * first).real ** 2 / abs(abs(first) ** 2 + (z.conj() * second).real)
    return 1 - np.sqrt(abs(z) ** 2 + gain)


def validate(
    calibration: Calibration, sets: Mapping[str, Sequence[Spectrum]], draws: int, seed: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each binary, and its mismatch at each draw. A binary counts in the first set that has it."""
    offsets = calibration.sample(draws, seed) - calibration.mean
    unique: dict[tuple[Binary, str], tuple[str, Spectrum]] = {}
    for name, spectra in sets.items():
        for spectrum in spectra:
            unique.setdefault(
                (spectrum.binary, spectrum.label), (name, spectrum.above(calibration.provenance.lowest_mf))
            )

    rows, distributions = [], []
    for name, spectrum in tqdm(unique.values(), "Validating", mininterval=5):
        binary, stock = spectrum.binary, Overlap.with_stock(spectrum)
        trained = stock.changed(calibration.basis.amplitudes(binary, calibration.mean))
        drawn = nearby_mismatches(trained, offsets @ calibration.basis.design(binary).T)
        distributions.append(drawn)
        rows.append(
            {"set": name, "label": spectrum.label, **binary._asdict(), "chi_pn": binary.chi_pn}
            | {"lowest_mf": spectrum.mf[0], "highest_mf": spectrum.mf[-1]}
            | {"stock": stock.mismatch, "trained": trained.mismatch}
            | {"median": np.median(drawn), "std": drawn.std(ddof=1)}
        )
    return pd.DataFrame(rows), np.array(distributions)


def example_distributions(table: pd.DataFrame, distributions: np.ndarray) -> pd.DataFrame:
    """The draws of the training binaries nearest to the paper's four, each beside its row of `table`."""
    trained_on = table["set"] == "training"
    candidates = table.loc[trained_on | (not trained_on.any()), list(Binary._fields)]
    panels: list[pd.DataFrame] = []
    for example in PAPER_EXAMPLES[: len(candidates)]:
        row = (((candidates - list(example)) / [7, 1.6, 1.6]) ** 2).sum(axis=1).idxmin()
        candidates = candidates.drop(row)
        summary = table.loc[row, [*Binary._fields, "stock", "trained", "median", "std"]].to_dict()
        panels.append(pd.DataFrame({"panel": len(panels), **summary, "mismatch": distributions[row]}))
    return pd.concat(panels)
