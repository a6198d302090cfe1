import json
import sys
from pathlib import Path

from job import job

from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.sampler import sample
from phenomcal.settings.training import FlowMC, Training
from phenomcal.waveform.spectrum import load_spectra

spectra, chains, log, text = sys.argv[1:]
with job(log):
    settings = json.loads(text)
    training = Training(**settings["training"])
    data = TrainingData.of(
        load_spectra([spectra]), settings["sigma_mm"], training, settings["minimum_frequency"]
    )
    checkpoint = Path(chains).with_name("checkpoint.npz")
    sample(data, best_fit(data), FlowMC(**settings["flowmc"]), settings["seed"], checkpoint).save(chains)
    checkpoint.unlink()
