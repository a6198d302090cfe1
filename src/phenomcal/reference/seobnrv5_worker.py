"""The program that `seobnrv5.py` runs in pyseobnr's environment. It imports nothing from phenomcal.

Each line of input is a JSON list: the name of one of `FUNCTIONS`, and its arguments. Each reply is a line of
JSON: {"bytes": n} followed by the mode as n bytes of complex128, or {"refused": why}, or {"broken": why}.
It ends when its input does.
"""

import json
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

SOLAR_MASS_SECONDS = 4.925490947641267e-6
PATIENCE = 900
"""Seconds for one waveform, with the compiling that the first may need. SIGALRM then ends the process."""


def mode(q: float, chi1: float, chi2: float, start: float, step: float) -> np.ndarray:
    """Return SEOBNRv5HM's r h22 / M, from Mf = `start`, every `step` M."""
    from pyseobnr.generate_waveform import generate_modes_opt

    # pyseobnr takes the step in seconds, at a mass that the mode does not depend on.
    settings = {"M": 1.0, "dt": step * SOLAR_MASS_SECONDS, "return_modes": [(2, 2)], "postadiabatic": True}
    orbital_angular_frequency = np.pi * start
    _, modes = generate_modes_opt(q, chi1, chi2, orbital_angular_frequency, settings=settings)
    return modes["2,2"]


def _generator(
    q: float, spins: list[list[float]], start: float, reference: float, step: float, **more: Any
) -> Any:
    """Return pyseobnr's generator for 100 solar masses at 1 Mpc."""
    from pyseobnr.generate_waveform import GenerateWaveform

    seconds = 100 * SOLAR_MASS_SECONDS
    given = {f"spin{n + 1}{axis}": spin[i] for n, spin in enumerate(spins) for i, axis in enumerate("xyz")}
    given |= {"mass1": 100 * q / (1 + q), "mass2": 100 / (1 + q), "distance": 1.0}
    given |= {"deltaT": step * seconds, "f22_start": start / seconds, "f_ref": reference / seconds}
    return GenerateWaveform(given | more)


def _without_units(strain: np.ndarray) -> np.ndarray:
    import lal

    return strain * 1e6 * lal.PC_SI / (100 * lal.MRSUN_SI)


def strain(
    q: float, spins: list[list[float]], inclination: float, phase: float, *sampling: float
) -> np.ndarray:
    """Return SEOBNRv5PHM's r (h+ − i h×) / M, or SEOBNRv5HM's if the spins are aligned."""
    approximant = "SEOBNRv5PHM" if np.any(np.array(spins)[:, :2]) else "SEOBNRv5HM"
    made = _generator(q, spins, *sampling, approximant=approximant, inclination=inclination, phi_ref=phase)
    plus, cross = made.generate_td_polarizations()
    return _without_units(plus.data.data - 1j * cross.data.data)


def modes(q: float, spins: list[list[float]], *sampling: float) -> np.ndarray:
    """Return SEOBNRv5PHM's r hₗₘ / M with the asymmetry between ±m, in the order of ℓ and then of m."""
    asymmetry = {"enable_antisymmetric_modes": True, "antisymmetric_modes_hm": True}
    _, found = _generator(q, spins, *sampling, approximant="SEOBNRv5PHM", **asymmetry).generate_td_modes()
    return _without_units(np.array([found[key] for key in sorted(found)]))


def polarizations(parameters: dict[str, Any]) -> np.ndarray:
    """Return h̃+ and h̃× from 0 Hz, with the merger at time zero. `parameters` are pyseobnr's own."""
    from pyseobnr.generate_waveform import GenerateWaveform

    if modes := parameters.get("mode_array"):
        parameters["mode_array"] = list(map(tuple, modes))
    plus, cross = GenerateWaveform(parameters).generate_fd_polarizations()
    frequencies = plus.deltaF * np.arange(plus.data.length)
    return np.array([plus.data.data, cross.data.data]) * np.exp(-2j * np.pi * frequencies * float(plus.epoch))


FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    each.__name__: each for each in (mode, strain, modes, polarizations)
}


def answer(request: str) -> tuple[dict[str, int | str], bytes]:
    """Return the reply's header and its samples."""
    try:
        name, *arguments = json.loads(request)
        values = np.asarray(FUNCTIONS[name](*arguments), np.complex128)
        if not np.isfinite(values).all():
            raise ValueError("the mode is not finite")
        samples = values.tobytes()
    except Exception as error:
        return {"broken" if isinstance(error, ImportError) else "refused": str(error) or repr(error)}, b""
    return {"bytes": len(samples)}, samples


def main() -> None:
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # whatever a library prints must not pass for a reply
        for request in sys.stdin:
            signal.alarm(PATIENCE)
            header, samples = answer(request)
            signal.alarm(0)
            replies.writelines([json.dumps(header).encode(), b"\n", samples])
            replies.flush()


if __name__ == "__main__":
    main()
