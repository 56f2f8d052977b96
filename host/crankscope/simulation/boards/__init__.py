"""The virtual and the emulated board. Each is a process that offers its serial port as a loopback socket."""

from crankscope.simulation.boards.launch import SIMULATED_BOARDS, open_board
from crankscope.simulation.boards.process import BoardOptions, SimulatedBoard

__all__ = ["SIMULATED_BOARDS", "BoardOptions", "SimulatedBoard", "open_board"]
