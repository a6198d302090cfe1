"""Teachers and simulations: their waveforms, checked and turned into spectra or views."""
