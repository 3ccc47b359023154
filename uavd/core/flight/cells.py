"""What a lithium pack's resting voltage says of its charge."""

from typing import Literal

import numpy as np

from uavd.arrays import Floats

Chemistry = Literal["lipo", "li-ion"]

# Typical resting voltages of one cell. At any voltage a LiPo holds the less, so it is the safe one to assume.
_SHARES = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_CELL_V: dict[Chemistry, Floats] = {
    "lipo": np.array([3.3, 3.6, 3.69, 3.73, 3.77, 3.8, 3.84, 3.87, 3.95, 4.02, 4.11, 4.19]),
    "li-ion": np.array([2.9, 3.1, 3.2, 3.4, 3.53, 3.65, 3.74, 3.83, 3.9, 3.99, 4.08, 4.18]),
}
# The usual numbers of cells, with the most that each such pack shows. A large pack gets no room for high-voltage cells,
# because it could then pass for a full one of the next smaller size.
_FULLEST_V = {cells: cells * (4.4 if cells <= 8 else 4.25) for cells in (2, 3, 4, 6, 8, 10, 12, 14, 16)}


def count_cells(pack_v: float) -> int:
    """A pack of an unusual size is taken for an emptier one of the next size."""
    return next((cells for cells, fullest_v in _FULLEST_V.items() if pack_v <= fullest_v), max(_FULLEST_V))


def share_at(cell_v: float, chemistry: Chemistry) -> float:
    return float(np.interp(cell_v, _CELL_V[chemistry], _SHARES))


def cell_v_at(share: float, chemistry: Chemistry) -> float:
    return float(np.interp(share, _SHARES, _CELL_V[chemistry]))
