"""Binaries, IMRPhenomD, the phase basis and the mismatch."""
