import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from phenomcal.reference.order_zero import ANGULAR_MOMENTUM, order_zero


@settings(max_examples=8)
@given(st.floats(0, 0.8), st.floats(0, 2 * np.pi), st.floats(0, 0.2))
def test_a_steady_orbit_gets_its_mode_back_however_it_is_tilted(tilt, azimuth, unequal):
    orbit = np.exp(-1j * np.linspace(0, 20, 200))
    about_axis = np.array([orbit**-2, unequal / orbit, 0 * orbit, unequal * orbit, orbit**2])
    inertial = expm(-1j * azimuth * ANGULAR_MOMENTUM[2]) @ expm(-1j * tilt * ANGULAR_MOMENTUM[1]) @ about_axis
    found = order_zero({(2, m): inertial[m + 2] for m in (-2, -1, 1, 2)})
    assert (abs(found - inertial[2]) ** 2).sum() < 1e-3 * (abs(inertial) ** 2).sum()
