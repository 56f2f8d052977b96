"""The machine as a card on a page: its poses, and what each pair loses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crankscope.arrays import Floats
from crankscope.reference.pose import Poses, poses
from crankscope.rig.schema import Rig

# At crank angle 0 an indexer is in its dwell, which shows little of how it works.
_ENGAGED_DEG = 155


@dataclass(frozen=True)
class Mechanism:
    note: str
    poses: Poses  # one, or one for each whole degree
    work_j: Mapping[str, float]  # friction work in one turn, by pair; empty if it is not known
    title: str = "Mechanism"

    def shares_percent(self) -> Floats:
        """Each drawn pair's share of the loss; NaN if it is not known."""
        total_j = sum(self.work_j.values())
        work_j = np.array([self.work_j.get(pair, np.nan) for pair in self.poses.pairs_mm])
        return 100 * work_j / (total_j if total_j > 0 else np.nan)


def mechanism(rig: Rig, work_j: Mapping[str, float], moving: bool = False) -> Mechanism:
    if moving:
        note = "Darker pins lost more in the last turn. Square ones are on the frame."
        return Mechanism(note, poses(rig, np.radians(np.arange(360))), work_j)
    angle_deg = _ENGAGED_DEG if rig.indexer else 0
    note = f"To scale, at crank angle {angle_deg}°. " + (
        "Darker pins lose more; square ones are on the frame." if work_j else ""
    )
    return Mechanism(note, poses(rig, np.radians([angle_deg])), work_j)
