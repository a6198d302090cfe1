"""Simulated signals, and their recovery under the original and the aware model."""
