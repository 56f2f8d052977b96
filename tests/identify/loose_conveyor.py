"""The example conveyor coasting on a loose drive, from its own equations, with none of Crankscope in them."""

import math
from dataclasses import dataclass

import numpy as np

from crankscope.identify.run import identify_batches
from crankscope.rig.imperfections import Imperfections
from crankscope.simulation.encoder import prescribed_motion
from tests.identify.edge_samples import sampled
from tests.simulation.plants import POOR_ENCODER, plant

# The crank over the centre distance; the mean of the chain's two sides; its static torque.
CRANK_SHARE, CROSS_KGM2, STATIC_NM = 0.5, 8, 110
STEP_S = 2e-4


def geneva(angle_rad):
    """The cross's speed over the crank's, and that ratio's slope."""
    cos, sin = -math.cos(angle_rad), -math.sin(angle_rad)
    if cos < CRANK_SHARE:
        return 0.0, 0.0
    reach = 1 - 2 * CRANK_SHARE * cos + CRANK_SHARE**2
    return CRANK_SHARE * (cos - CRANK_SHARE) / reach, CRANK_SHARE * (CRANK_SHARE**2 - 1) * sin / reach**2


@dataclass(frozen=True)
class LooseConveyor:
    """Its joints have no friction. The damping grows with the squeeze, as Hunt and Crossley's does."""

    flywheel_kgm2: float = 120
    hub_kgm2: float = 1.0
    play_deg: float = 0.2
    stiffness_nm_rad: float = 1e5
    damping_s_rad: float = 1.0
    flywheel_drag_nm: float = 2.0
    crank_drag_nm: float = 0.0
    way: int = 1
    start_rpm: float = 40
    hardening: float = 0.0  # the stiffness gained with each degree of squeeze, as a share

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        hub, play, stiffness, damping = np.exp(
            random.uniform(*np.log([[0.3, 0.05, 1e4, 0.3], [10, 1, 1e6, 10]]))
        )
        drags = random.uniform(0, 4, 2) * (random.random(2) < 0.7)
        sizes = [random.uniform(90, 200), hub, play, stiffness, damping, *drags]
        return cls(*map(float, sizes), way=int(random.choice([-1, 1])))

    @property
    def flywheel_inertia_kgm2(self):
        """As `identify` counts it: all that turns evenly with the crank."""
        return self.flywheel_kgm2 + self.hub_kgm2

    @property
    def loss_per_turn_j(self):
        """Without what the knocks take."""
        return math.tau * (STATIC_NM / 6 + self.flywheel_drag_nm + self.crank_drag_nm)

    def coast(self):
        """The crank's angle at each step, down to a fifth of the speed."""
        angles, half_play = [-0.1], math.radians(self.play_deg) / 2
        start = self.start_rpm * math.tau / 60
        lag, speed, flywheel = 0.0, start, start
        while flywheel > start / 5:
            squeeze, side = max(abs(lag) - half_play, 0), math.copysign(1, lag)
            damped = max(1 + self.damping_s_rad * side * (flywheel - speed), 0)
            shaft_nm = (
                side * self.stiffness_nm_rad * squeeze * (1 + self.hardening * math.degrees(squeeze)) * damped
            )
            ratio, slope = geneva(angles[-1])
            taken_nm = ratio * (STATIC_NM + CROSS_KGM2 * slope * speed**2) + self.crank_drag_nm
            speed += STEP_S * (shaft_nm - taken_nm) / (self.hub_kgm2 + CROSS_KGM2 * ratio**2)
            flywheel -= STEP_S * (shaft_nm + self.flywheel_drag_nm) / self.flywheel_kgm2
            lag += STEP_S * (flywheel - speed)
            angles.append(angles[-1] + STEP_S * speed)
        return self.way * np.array(angles)

    def identify(self, seed=0, lines=1024, rate_hz=2000):
        """Through a poor encoder, whose index the rig file does not know."""
        angle_rad, rig = self.coast(), plant("conveyor", encoder={"lines": lines})
        time_s = STEP_S * np.arange(len(angle_rad))
        encoder = rig.encoder.model_copy(update={"index_deg": (77.7 * seed) % 360})
        signal = prescribed_motion(
            encoder,
            lambda t: np.interp(t, time_s, angle_rad),
            time_s[-1],
            Imperfections(**POOR_ENCODER),
            seed,
        )
        return identify_batches("run", rig, sampled(rig, signal, rate_hz=rate_hz))
