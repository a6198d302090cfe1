import sys
from pathlib import Path

from job import job

from phenomcal.training.device import training_device
from phenomcal.training.mean.batches import Examples
from phenomcal.training.mean.fit import fit_network
from phenomcal.waveform.precision import jax

network, log, device, epochs, *examples = sys.argv[1:]
with job(log), jax.default_device(training_device(device, "whole_signal.mean.device")):
    checkpoint = Path(network).with_suffix(".checkpoint.npz")
    fit_network(Examples.load(examples), int(epochs), checkpoint).save(network)
    checkpoint.unlink()
