"""The same with higher modes, precession and the learned mean. LAL is called once for each |m|."""

from functools import partial

from benchmarks import xas_waveform

compare = partial(xas_waveform.compare, "IMRPhenomXPHM")
