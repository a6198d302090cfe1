"""Map the SNR at which the error of the higher modes and of precession starts to bias a posterior."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from tqdm import tqdm

from phenomcal.calibration.all_modes import AllModes
from phenomcal.likelihood.linear_modes import view_recovery
from phenomcal.settings.thresholds import MATTERS
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.difference import Difference, stock_view

TOTAL_MASS = 80.0
MASS_RATIOS = (1, 1.5, 2, 3, 4.5, 7, 10)
IN_PLANE_SPINS = (0, 0.1, 0.2, 0.4, 0.6, 0.9)
DIRECTIONS = 5
LOWEST_SNR, HIGHEST_SNR = 3.0, 3000.0


def _threshold(calibration: AllModes, binary: Tilted, inclination: float, phase: float) -> float:
    """Return the SNR at which the claimed error gives some quantity an rms bias of `MATTERS`."""
    difference = Difference.of(stock_view(binary, TOTAL_MASS, inclination, phase))
    aware = view_recovery(difference, calibration.correction)
    slopes, spread = np.split(aware.slopes, [aware.quantities.shape[1]])
    stock = replace(aware, slopes=slopes, widths=aware.widths[: len(slopes)])

    def excess(snr: float) -> float:
        return stock.rms_bias(spread, snr).max() - MATTERS

    if excess(HIGHEST_SNR) < 0:
        return HIGHEST_SNR
    return LOWEST_SNR if excess(LOWEST_SNR) > 0 else brentq(excess, LOWEST_SNR, HIGHEST_SNR, rtol=0.01)


def thresholds(calibration: AllModes) -> pd.DataFrame:
    """Return the median and lowest threshold over directions. Only the heavier body spins, in the plane."""
    rows, cosines = [], (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS
    for q, spin in tqdm(list(product(MASS_RATIOS, IN_PLANE_SPINS)), "Mapping", mininterval=5):
        snrs = [
            _threshold(calibration, Tilted(q, 0, 0, (spin, 0)).turned(2.4 * n), inclination, phase=1.1 * n)
            for n, inclination in enumerate(np.arccos(cosines))
        ]
        rows.append({"q": q, "in_plane_spin": spin, "snr": np.median(snrs), "lowest_snr": min(snrs)})
    return pd.DataFrame(rows)
