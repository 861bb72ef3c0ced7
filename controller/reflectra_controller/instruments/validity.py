"""Tells a reading from the numbers that instruments give when they have no reading."""

import numpy as np
from numpy.typing import ArrayLike

from reflectra_controller.errors import DeviceError

# 300 dB. SCPI's infinity (9.9e37) and NaN (9.91e37) stay above it, even when taken for a power.
_LARGEST = 1e15
# Firmware that prints a float through a 32-bit integer shows an overflow as that integer's limit,
# as in a NanoVNA's 2147483647.147483647. The magnitude is √2 larger if both parts overflow.
_OVERFLOWS = np.outer([2.0**31, 2.0**32], [1, np.sqrt(2)]).ravel()
_OVERFLOW_WIDTH = 1e-8  # relative


def check_reading(values: ArrayLike, source: str) -> None:
    """Refuse NaN, infinity, SCPI's codes for them, and a 32-bit overflow.

    Args:
        values: Complex fields, magnitudes or levels in dB, of any shape.
        source: What gave them, for the message.

    Raises:
        DeviceError: One of the values is not a measurement.
    """
    flat = np.ravel(values).astype(complex)
    sizes = np.abs([flat.real, flat.imag, flat])
    overflows = (np.abs(sizes[..., None] / _OVERFLOWS - 1) < _OVERFLOW_WIDTH).any(axis=-1)
    invalid = (overflows | ~(sizes < _LARGEST)).any(axis=0)
    if invalid.any():
        value = flat[invalid][0]
        raise DeviceError(
            f"{source} gave {value if value.imag else value.real:.12g}, which stands for an "
            "overflow or a missing value: check the instrument's input level and calibration"
        )
