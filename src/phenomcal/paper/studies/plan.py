"""The studies as named calibrations and injections, which the ordinary rules then build."""

import re

from phenomcal.reference.waveform_sets import halton, in_box
from phenomcal.settings.injections import Injection, Priors, Source
from phenomcal.settings.references import inspiral_end_frequency
from phenomcal.settings.schema import Settings
from phenomcal.waveform.binary import Binary

_SKY_FIXED = Priors(fixed=("ra", "dec"))


def _source(settings: Settings) -> Source:
    return next((each.source for each in settings.injections.values() if not each.all_modes), "reference")


def survey(settings: Settings) -> dict[str, Injection]:
    """Binaries spread over the box, unseen by training, validation and the choice of basis."""
    binaries = in_box(halton(settings.studies.survey_injections, skip=200_000), settings.box)
    common = Injection(source=_source(settings), snr=200, priors=_SKY_FIXED)
    return {
        f"survey_{index:03d}": common.model_copy(update={"q": q, "chi_1": chi_1, "chi_2": chi_2})
        for index, (q, chi_1, chi_2) in enumerate(binaries)
    }


def sweep(settings: Settings) -> dict[str, Injection]:
    """The paper's injection, at each SNR."""
    return {f"snr_{snr:g}": Injection(source=_source(settings), snr=snr) for snr in settings.studies.snr}


def sweep_calibrations(settings: Settings) -> dict[str, float]:
    return {
        "main" if sigma_mm == settings.sigma_mm else f"sigma_{sigma_mm:g}": sigma_mm
        for sigma_mm in settings.studies.sigma_mm
    }


def heavy(settings: Settings) -> dict[str, Injection]:
    """The paper's failure case. It gives no spins, so they are zero."""
    common = Injection(total_mass=50, q=7.9, chi_1=0, chi_2=0, snr=200, priors=_SKY_FIXED)
    sources = {"heavy_IMRPhenomD": "IMRPhenomD", "heavy_reference": _source(settings)}
    return {name: common.model_copy(update={"source": source}) for name, source in sources.items()}


def pp_test(settings: Settings) -> dict[str, Injection]:
    """Noisy signals drawn from the priors and the calibration, loud enough for its width to matter."""
    chirp_mass, q = (6.76, 8.97), 8.0
    priors = Priors(
        chirp_mass=chirp_mass, mass_ratio=(1 / q, 1), chi=(-0.8, 0.8), luminosity_distance=(5, 30)
    )
    top = int(inspiral_end_frequency(chirp_mass[1] / Binary(q, 0, 0).chirp_mass(1.0)))
    drawn = Injection(
        source="calibration", random=True, noise="gaussian", maximum_frequency=top, priors=priors
    )
    return {f"pp_{index:03d}": drawn for index in range(settings.studies.pp_injections)}


def with_studies(settings: Settings) -> Settings:
    """The settings with the studies' injections and calibrations added. The user's own names win."""
    injections = (
        survey(settings) | sweep(settings) | heavy(settings) | pp_test(settings) | settings.injections
    )
    swept = {name: {"sigma_mm": sigma_mm} for name, sigma_mm in sweep_calibrations(settings).items()}
    return settings.model_copy(
        update={"injections": injections, "calibrations": swept | settings.calibrations}
    )


def tailored_name(total_mass: float, injection: Injection) -> str:
    """The calibration for two-step inference's second step, given the first's estimate of the mass."""
    return f"mass_{total_mass:.1f}_from_{injection.minimum_frequency:g}"


def with_tailored(settings: Settings, name: str) -> Settings:
    """Add the calibration `name` if it is a `tailored_name`: one trained on that analysis's band of Mf."""
    if not (match := re.fullmatch(r"mass_(\d+\.\d)_from_(\d+\.?\d*)", name)):
        return settings
    waveforms = settings.waveforms
    equivalent = max(float(match[1]) * float(match[2]) / waveforms.minimum_frequency, waveforms.total_mass)
    overrides = {"training": {"total_masses": [equivalent], "method": "gauss-newton"}}
    return settings.model_copy(update={"calibrations": {name: overrides} | settings.calibrations})
