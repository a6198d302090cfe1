"""GW151226 through plain bilby, with IMRPhenomD as published (original) and with a calibration (aware).

    python examples/gw151226.py H-H1_LOSC_4_V2-1135136334-32.hdf5 L-L1_LOSC_4_V2-1135136334-32.hdf5

The files are 32 s of strain from the Gravitational Wave Open Science Center. docs/bilby.md lists the
shortcuts that make this take minutes, and the results.
"""

import argparse
import sys
from pathlib import Path

import bilby
import h5py
import numpy as np
import pandas as pd
from bilby.core.prior import Uniform
from scipy import signal

import phenomcal
from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.atomic import write_table

TRIGGER = 1135136350.65
DURATION, AFTER_TRIGGER, ROLL_OFF = 2, 0.4, 0.25
SAMPLING_FREQUENCY = 4096
BAND = (35, 480)  # the signal lasts 1.1 s from 35 Hz, and the suspensions' resonances begin at 500 Hz
# The best point of a preliminary run of the original model. Two detectors allow many others as good.
DIRECTION = {"ra": 0.944, "dec": 0.627, "theta_jn": 0.486, "psi": 1.656}
MODELS = ("original", "aware")


def read_detector(path: Path) -> bilby.gw.detector.Interferometer:
    """The segment around the trigger, with a noise curve from the 32 s about it."""
    try:
        with h5py.File(path) as file:
            name, dataset = file["meta/Detector"][()].decode(), file["strain/Strain"]
            start, rate = dataset.attrs["Xstart"], round(1 / dataset.attrs["Xspacing"])
            first = max(0, round((TRIGGER - 17 - start) * rate))
            strain, start = dataset[first : first + 32 * rate], start + first / rate
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: not readable as an open-data HDF5 file ({error})") from None
    size, end = DURATION * rate, round((TRIGGER + AFTER_TRIGGER - start) * rate)
    if not 5 * size <= end <= len(strain) - 4 * size or not np.isfinite(strain).all():
        raise InputError(f"{path}: it should hold unbroken strain for 10 s either side of GPS {TRIGGER}")

    # Seismic noise would leak into the band through so short a window.
    strain = signal.sosfiltfilt(signal.butter(8, 22, "highpass", fs=rate, output="sos"), strain)
    window = signal.get_window(("tukey", 2 * ROLL_OFF / DURATION), size)
    off_source = (strain[rate : end - size], strain[end:-rate])  # less the filter's transients
    powers = [signal.spectrogram(part, rate, window, noverlap=size // 2)[2] for part in off_source]
    kept = slice(DURATION * SAMPLING_FREQUENCY // 2 + 1)
    frequencies = np.fft.rfftfreq(size, 1 / rate)[kept]

    detector = bilby.gw.detector.get_empty_interferometer(name)
    detector.minimum_frequency, detector.maximum_frequency = BAND
    detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        frequency_array=frequencies, psd_array=np.hstack(powers).mean(axis=1)[kept]
    )
    detector.set_strain_data_from_frequency_domain_strain(
        np.fft.rfft(strain[end - size : end] * window)[kept] / rate,
        sampling_frequency=SAMPLING_FREQUENCY,
        duration=DURATION,
        start_time=start + (end - size) / rate,
    )
    return detector


def stock_priors() -> bilby.gw.prior.BBHPriorDict:
    """Mass ratios and spins within those that the shipped calibration was trained on."""
    return bilby.gw.prior.BBHPriorDict(
        {
            "chirp_mass": bilby.gw.prior.UniformInComponentsChirpMass(9, 10.5),
            "mass_ratio": bilby.gw.prior.UniformInComponentsMassRatio(1 / 7.95, 1),
            "chi_1": bilby.gw.prior.AlignedSpin(Uniform(0, 0.79)),
            "chi_2": bilby.gw.prior.AlignedSpin(Uniform(0, 0.79)),
            "luminosity_distance": bilby.core.prior.PowerLaw(2, 50, 1500),
            "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
            "geocent_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
            **DIRECTION,
        }
    )


def set_up(model: str) -> tuple[bilby.gw.WaveformGenerator, bilby.gw.prior.BBHPriorDict]:
    priors = stock_priors()
    arguments = {
        "duration": DURATION,
        "sampling_frequency": SAMPLING_FREQUENCY,
        "frequency_domain_source_model": bilby.gw.source.lal_binary_black_hole,
        "waveform_arguments": {
            "waveform_approximant": "IMRPhenomD",
            "reference_frequency": BAND[0],
            "minimum_frequency": BAND[0],
            "maximum_frequency": BAND[1] + 1,
        },
    }
    if model == "original":
        return bilby.gw.WaveformGenerator(**arguments), priors

    calibration = phenomcal.Calibration.load()  # the three lines that switch models
    priors.update(calibration.priors())
    generator = phenomcal.WaveformGenerator(calibration=calibration, **arguments)
    print(calibration)
    return generator, priors


def analyse(
    detectors: list[bilby.gw.detector.Interferometer], model: str, options: argparse.Namespace
) -> pd.DataFrame:
    generator, priors = set_up(model)
    likelihood = bilby.gw.GravitationalWaveTransient(
        detectors,
        generator,
        priors=priors,
        time_marginalization=True,
        jitter_time=False,  # at this sampling rate the time grid is fine enough for SNR 13
        phase_marginalization=True,
        distance_marginalization=True,
        distance_marginalization_lookup_table=str(options.outdir / "distance_table.npz"),
    )
    bilby.core.utils.random.seed(options.seed)
    result = bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        sample="acceptance-walk",
        nlive=options.nlive,
        naccept=options.naccept,
        dlogz=options.dlogz,
        npool=options.npool,
        outdir=str(options.outdir),
        label=model,
        save="hdf5",
        check_point_plot=False,
        print_method="interval-30",
    )
    samples = bilby.gw.conversion.generate_component_masses(result.posterior)
    samples["chi_eff"] = (samples.chi_1 + samples.mass_ratio * samples.chi_2) / (1 + samples.mass_ratio)
    quantiles = samples[["chirp_mass", "mass_ratio", "chi_eff"]].quantile([0.05, 0.5, 0.95])
    summary = quantiles.T.set_axis(["5%", "median", "95%"], axis=1)
    summary.loc["ln_bayes_factor"] = result.log_bayes_factor + result.log_evidence_err * np.array(
        [-1.645, 0, 1.645]
    )
    return summary.reset_index(names="quantity").assign(model=model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="one open-data HDF5 file for each detector")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS, help="default: both")
    parser.add_argument("--outdir", type=Path, default=Path("results/gw151226"), help="default: %(default)s")
    parser.add_argument("--nlive", type=int, default=250, help="dynesty's live points (%(default)s)")
    parser.add_argument("--naccept", type=int, default=5, help="accepted steps in each walk (%(default)s)")
    parser.add_argument("--dlogz", type=float, default=1.0, help="dynesty's stopping rule (%(default)s)")
    parser.add_argument("--npool", type=int, default=1, help="processes (%(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    options = parser.parse_args()
    try:
        detectors = [read_detector(path) for path in options.files]
        if len({detector.name for detector in detectors}) < len(detectors):
            raise InputError("two of the files are from the same detector")
    except PhenomcalError as error:
        sys.exit(str(error))
    options.outdir.mkdir(parents=True, exist_ok=True)
    summary = pd.concat(analyse(detectors, model, options) for model in options.models)
    write_table(options.outdir / "summary.csv", summary)
    print(summary.to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
