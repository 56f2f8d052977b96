"""Rigs and finished designs that the tests share, since each design takes most of a second."""

from functools import cache

from crankscope.design.balance import balance
from crankscope.rig.load import RigSource, load_rig, parse_rig

TWIN_SWINGING_COIL = 'cams = 2\nfollower = "swinging"\nspring = "coil"\nfollower_mass_kg = 15'


def example_with(name, extra="", /, **replacements):
    """An example with text added, and with the lines that set these keys rewritten."""
    lines = load_rig(name).source.text.splitlines()
    for key, value in replacements.items():
        at = next(number for number, line in enumerate(lines) if line.startswith(f"{key} ="))
        lines[at] = f"{key} = {value}"
    return parse_rig(RigSource(f"{name}.toml", "\n".join([*lines, extra])))


@cache
def designed(name, wishes=""):
    return balance(example_with(name, f"[balancer]\n{wishes}"))
