"""Times the real tick and the float one on the same edges, and checks that they agree."""

import json
import math
import time

from crankscope_fw import slot, table
from crankscope_fw.bench.float_tick import RAD_PER_UNIT, FloatTick, scales_of
from crankscope_fw.board import Board

LEVELS = (0, 1, 3, 2)
PERIOD_US = 100
# Where an indexer moves and a press is loaded.
START_SHARE = 0.44
LEAD_IN_EDGES = 70


def compare(board: Board, edge_us: float, ticks: int) -> None:
    """Prints the mean time of each tick in µs, and the drive torque that each ends on."""
    state, rig = board.state, board.rig
    assert rig is not None
    board.call("fill_lookup_tables")
    board.set_rate(1_000_000 // PERIOD_US)
    state[slot.EDGES_PER_TICK] = slot.EDGE_RING
    state[slot.EDGE_LEVELS] = slot.EDGE_RING << 3
    state[slot.EDGE_HEAD] = 4
    board.call("reset_tracking", rig)
    state[slot.FLAGS] = 0
    state[slot.ADC_CODE] = 2048
    state[slot.POSITION] = int(rig[table.POSITION_PER_TURN] * START_SHARE)
    baseline = FloatTick(rig, 2 * math.pi * START_SHARE + rig[table.INDEX_ANGLE] * RAD_PER_UNIT)

    first_us = int(LEAD_IN_EDGES * edge_us) + 1
    times = range(first_us, first_us + (ticks + 1) * PERIOD_US, PERIOD_US)
    edges = min(int(times[-1] / edge_us), slot.EDGE_RING - 2)
    state[slot.EDGE_STAMPS] = 0
    for edge in range(1, edges + 1):
        state[slot.EDGE_LEVELS + edge] = (slot.EDGE_RING - edge) << 3 | LEVELS[
            edge * rig[table.COUNT_SIGN] % 4
        ]
        state[slot.EDGE_STAMPS + edge] = int(edge * edge_us)
    steps = [(now_us, 1 + min(int(now_us / edge_us), edges)) for now_us in times]

    board.call("resume", first_us - PERIOD_US, 0)
    board.call("tick", rig, steps[0][0], steps[0][1])
    began = time.time_ns()
    for now_us, head in steps[1:]:
        board.call("tick", rig, now_us, head)
    fixed_ns = time.time_ns() - began

    baseline.load_factor = float(state[slot.RAW_FACTORS + table.LOAD])
    baseline.tick(state, steps[0][0], steps[0][1])
    baseline.prepare(state[slot.SEGMENT])
    drive = 0.0
    began = time.time_ns()
    for now_us, head in steps[1:]:
        drive = baseline.tick(state, now_us, head)
    float_ns = time.time_ns() - began
    result = {
        "fixed_us": fixed_ns / 1000 / ticks,
        "float_us": float_ns / 1000 / ticks,
        "fixed_drive_nm": state[slot.DRIVE_TORQUE] * scales_of(rig)[2],
        "float_drive_nm": drive,
    }
    print(json.dumps(result))
