"""NRHybSur3dq8 (Varma et al. 2019, arXiv:1812.07865), through gwsurrogate."""

from typing import Any

import numpy as np

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference.download import SURROGATE_MD5, check_md5, surrogate_advice
from phenomcal.reference.generators import Generators
from phenomcal.waveform.binary import Binary, Tilted


def _model(path: str) -> Any:
    """Return gwsurrogate's model from the data file at `path`, which may have any name."""
    try:
        check_md5(path, SURROGATE_MD5)
    except InputError as error:
        raise InputError(f"{error} {surrogate_advice(path)}") from None
    try:
        # Not LoadSurrogate, which picks the model from the file's name and can start a download.
        from gwsurrogate.surrogate import NRHybSur3dq8
    except ImportError as error:
        raise PhenomcalError(
            f"NRHybSur3dq8 needs gwsurrogate, which could not be imported ({error}). "
            'Install it from phenomcal\'s folder: pip install ".[surrogate]"'
        ) from None
    return NRHybSur3dq8(path)


def load_surrogate(path: str) -> Generators:
    model = _model(path)

    def strain(
        binary: Tilted, inclination: float, phase: float, start: float, _: float, step: float
    ) -> np.ndarray:
        seen = {"inclination": inclination, "phi_ref": phase}
        return model(binary.q, *binary.spins, f_low=start, dt=step, units="dimensionless", **seen)[1]

    def mode(binary: Binary, start: float, step: float) -> np.ndarray:
        # gwsurrogate's dimensionless conventions are ours: f_low is the mode's frequency in cycles per M,
        # dt is in M, and the mode is r h22 / M = A e^(−iφ). f_ref, left at f_low, only sets where φ = 0.
        spins = [0, 0, binary.chi1], [0, 0, binary.chi2]
        try:
            _, modes, _ = model(
                binary.q, *spins, f_low=start, dt=step, mode_list=[(2, 2)], units="dimensionless"
            )
        except Exception as error:  # gwsurrogate refuses a binary with a bare Exception
            advice = (
                "Raise the total mass or the minimum frequency, or shorten the taper."
                if "f_low is lower" in str(error)
                else "It covers q from 1 to 8 and spins from -0.8 to 0.8."
            )
            raise InputError(
                f"NRHybSur3dq8 failed at {binary}, from Mf = {start:.3g}: {error}. {advice}"
            ) from error
        return modes[2, 2]

    return Generators(mode, strain)
