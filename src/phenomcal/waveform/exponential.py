"""Complex exponentials from a tangent, which NumPy vectorises. It takes its own one value at a time."""

import numpy as np


def polar(size: np.ndarray | float, angle: np.ndarray) -> np.ndarray:
    """size × exp(i angle), for real arrays."""
    tangent = np.tan(0.5 * angle)
    twice = 2 * size / (1 + tangent * tangent)
    values = np.empty(twice.shape, complex)
    np.subtract(twice, size, out=values.real)
    np.multiply(twice, tangent, out=values.imag)
    return values


def exp(exponent: np.ndarray) -> np.ndarray:
    return polar(np.exp(exponent.real.copy()), exponent.imag)
