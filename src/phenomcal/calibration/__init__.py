"""Corrections to a stock model: the calibrations, their files, tests of GR, and bilby's generator."""
