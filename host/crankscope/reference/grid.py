"""Crank angles that resolve all of a model's turn: both sides of each break, and every sharp passage."""

import numpy as np

from crankscope.arrays import Floats
from crankscope.reference.load_table import TURN_RAD
from crankscope.reference.model import Model

_EVEN_CELLS = 2880
_CELLS_PER_DETAIL = 16
_BESIDE_BREAK_RAD = 1e-11


def turn_grid(model: Model) -> Floats:
    """Sorted angles from 0 to 2π. None lies on a break, so that a jump falls within one tiny cell."""
    details = np.asarray(model.details_rad)
    finer = np.linspace(details[:-1], details[1:], _CELLS_PER_DETAIL, endpoint=False).ravel()
    breaks = np.unique(
        [0.0, *model.breaks_rad, *(model.balancer.breaks_rad if model.balancer else ()), TURN_RAD]
    )
    angle = np.concatenate([np.linspace(0, TURN_RAD, _EVEN_CELLS + 1), finer])
    after = np.clip(np.searchsorted(breaks, angle), 1, len(breaks) - 1)
    clear = np.minimum(angle - breaks[after - 1], breaks[after] - angle) > 2 * _BESIDE_BREAK_RAD
    angle = np.concatenate([angle[clear], breaks[:-1] + _BESIDE_BREAK_RAD, breaks[1:] - _BESIDE_BREAK_RAD])
    return np.unique(angle)
