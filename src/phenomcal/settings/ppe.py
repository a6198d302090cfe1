"""The orders at which general relativity is tested: those of Mezzasoma et al., arXiv:2603.15765."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator

from phenomcal.errors import InputError

ORDERS = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 3.5)
"""PN orders. 2.5 is missing because its term is a constant phase."""
ALLOWED = f"Allowed, in PN: {', '.join(f'{order:g}' for order in ORDERS)}"


def known_order(given: Any) -> float:
    """One of `ORDERS`, from a number or from its text in an ini file or on a command line."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and float(given) in ORDERS:
            return float(given) + 0.0
    raise InputError(f"{given!r} is not a ppe_order. {ALLOWED}")


def without_order(name: str) -> InputError:
    return InputError(f"{name} is given without a ppe_order. {ALLOWED}")


Order = Annotated[float, BeforeValidator(known_order)]
