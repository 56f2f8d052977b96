"""Converged friction: each pair's friction is fed back into the reactions until they settle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crankscope.arrays import Bools, Floats
from crankscope.reference.evaluate import term_factors
from crankscope.reference.model import Model

_MOST_PASSES = 3000
_SETTLED = 1e-12
_RUNAWAY = 1e6
_HALF_STEPS_FROM_PASS = 30
_BATCH_ENTRIES = 2_000_000


@dataclass(frozen=True)
class ConvergedFriction:
    """Values are NaN where the mechanism self-locks."""

    friction_torque_nm: Floats  # a magnitude
    drive_torque_nm: Floats
    reactions_n: Floats
    pair_friction_nm: Floats
    self_locking: Bools  # friction raises the reactions without end: no torque at the crank would move it


def _settle(frictionless: Floats, coupling: Floats, passes: int | None) -> Floats:
    """Solve |R| = |R0 + coupling·|R|| for each row; NaN where there is no solution."""
    size = np.linalg.norm(frictionless, axis=2)
    scale = size.max(axis=1)
    active = np.arange(len(size))
    for number in range(_MOST_PASSES if passes is None else passes):
        change = (
            np.linalg.norm(frictionless + np.einsum("npcq,nq->npc", coupling, size[active]), axis=2)
            - size[active]
        )
        # Where friction relieves a reaction, whole steps can overshoot for ever.
        size[active] += change if passes is not None or number < _HALF_STEPS_FROM_PASS else change / 2
        largest = size[active].max(axis=1)
        if number >= 3 * _HALF_STEPS_FROM_PASS:
            size[active[largest > _RUNAWAY * scale[active]]] = np.nan
        going = (np.abs(change).max(axis=1) > _SETTLED * largest) & ~np.isnan(size[active, 0])
        if not going.all():
            active, frictionless, coupling = active[going], frictionless[going], coupling[going]
        if not len(active):
            break
    if passes is None:
        size[active] = np.nan
    return size


def converged_friction(
    model: Model,
    angle_rad: ArrayLike,
    speed_rad_s: ArrayLike,
    accel_rad_s2: ArrayLike,
    live_load: ArrayLike | None = None,
    passes: int | None = None,
) -> ConvergedFriction:
    """As `evaluate`, for one-dimensional arguments. `passes` stops early: 0 is first-order friction."""
    given = (angle_rad, speed_rad_s, accel_rad_s2, 0.0 if live_load is None else live_load)
    angle, speed, accel, load = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(v, dtype=float)) for v in given)
    )
    factors = term_factors(model, angle, speed, accel, None if live_load is None else load)
    ideal, frictionless, arms = model.forces(angle, factors)
    reactions = np.empty_like(arms)
    batch = 1 + _BATCH_ENTRIES // len(model.pairs) ** 2
    for start in range(0, len(angle), batch):
        part = slice(start, start + batch)
        coupling = model.friction_coupling(angle[part]) * np.sign(speed[part])[:, None, None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            reactions[part] = _settle(frictionless[part], coupling, passes)
    # By virtual work, the crank's extra torque is the friction's power, whatever the reactions are.
    pair_friction = np.abs(arms) * reactions
    friction = pair_friction.sum(axis=1)
    return ConvergedFriction(
        friction, ideal + np.sign(speed) * friction, reactions, pair_friction, ~np.isfinite(friction)
    )
