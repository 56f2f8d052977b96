"""The rigs and the script on which every build of the tick must give the same bits."""

import functools

from crankscope.compiler.tables import compile_tables
from tests.simulation.plants import plant

QUICK = {"speed_rpm": 1000, "max_speed_rpm": 2000}
# A script for a board that holds `call`, `state` and `rig`, with replay.py's names defined.
KERNEL_SCRIPT = "print(kernel_crc(call, state, rig, rig, 150, 1))"
TICK_SCRIPT = "print(Replay(call, state, rig, 128, 1).run())"


@functools.cache
def quick_press():
    """A rig whose turn takes only 64 ticks, with every option that the tick knows."""
    return compile_tables(
        plant(
            "press",
            mass_scale=0.02,
            drive=QUICK,
            encoder={"lines": 32, "quarter_steps": [0.2, 0.3, 0.25, 0.25]},
            sensor={"measures": "load", "load": "blank", "gain_per_v": 5000, "offset_v": 0.2},
            alarms={"stall_rpm": 100, "torque_nm": 600},
        )
    ).data
