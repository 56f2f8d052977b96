"""The one form that every machine takes: torque and reactions, linear in five factors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from crankscope.arrays import Floats

# The factors are 1, sign(ω), ω², ε, and the load that a sensor measures.
STATIC, DIRECTION, SPEED_SQUARED, ACCEL, LIVE_LOAD = range(5)
TERM_COUNT = 5


@dataclass(frozen=True)
class Invariants:
    """What depends on the crank angle alone, in SI units. All of it is smooth between a model's breaks."""

    torque: Floats  # (angles, terms): the ideal torque per unit of each factor; the ACCEL term is J
    reaction: Floats  # (angles, pairs, 2, terms): a pin's x and y force; a normal force and 0 otherwise
    friction_arm: Floats  # (angles, pairs): f·r·Δω/ω or f·v/ω, signed so that it stays smooth through 0


class Model(ABC):
    """A machine with one degree of freedom. A pair's friction torque is |friction_arm|·|reaction|."""

    pairs: tuple[str, ...]
    # Sorted angles in [0, 2π) at which an invariant, or its slope, jumps.
    breaks_rad: tuple[float, ...] = ()
    # A fitted balancer is a machine of its own on the same crank. Its drive torque is the cam's torque.
    balancer: "Model | None" = None

    @abstractmethod
    def invariants(self, angle_rad: Floats) -> Invariants:
        """The invariants at any crank angles, in any order."""

    def nominal_live_load(self, angle_rad: Floats) -> Floats:
        """The table of the load that a sensor replaces, which STATIC leaves out; 0 with no such sensor."""
        return np.zeros_like(angle_rad)
