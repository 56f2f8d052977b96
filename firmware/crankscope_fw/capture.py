"""Captures each change of A, B and the index with a time stamp, using PIO0 and three DMA channels.

A state machine watches each line, and a fourth samples all three when one of them calls. DMA stores that
word, then the microsecond clock, then how far it has got. The processor takes no part.
"""

import rp2
from machine import Pin

from crankscope_fw import chip, dma, slot
from crankscope_fw.board import RING_BYTES
from crankscope_fw.pio_programs import sample_lines, watch_line

SAMPLER = 3
RING_BITS = 13
assert 1 << RING_BITS == RING_BYTES


class Capture:
    def __init__(self) -> None:
        self._machines: list[rp2.StateMachine] = []
        self._channels: list[rp2.DMA] = []

    def start(self, state_address: int, pin_a: int, has_index: int) -> None:
        # The RP2350's pads start isolated, and erratum E9 makes its pull-downs useless, so pull each up.
        pins = [Pin(pin_a + line, Pin.IN, Pin.PULL_UP) for line in range(3 if has_index else 2)]
        for line, pin in enumerate(pins):
            self._machines.append(rp2.StateMachine(line, watch_line, in_base=pin))
        self._machines.append(rp2.StateMachine(SAMPLER, sample_lines, in_base=pins[0]))

        for _ in range(3):
            self._channels.append(rp2.DMA())
        levels, stamps, head = self._channels
        ring = {"inc_write": 1, "ring_sel": 1, "ring_size": RING_BITS, "high_pri": 1}
        # A copy of the address is safe to read. The register is not, in mid-transfer (erratum RP2040-E12).
        head.config(
            read=dma.register(stamps, chip.DMA_WRITE_ADDRESS),
            write=state_address + 4 * slot.EDGE_HEAD,
            count=1,
            ctrl=dma.control(head, levels, chip.DREQ_ALWAYS, high_pri=1),
        )
        stamps.config(
            read=chip.CLOCK_US,
            write=state_address + 4 * slot.EDGE_STAMPS,
            count=1,
            ctrl=dma.control(stamps, head, chip.DREQ_ALWAYS, **ring),
        )
        levels.config(
            read=chip.PIO0_RX_FIFO + 4 * SAMPLER,
            write=state_address + 4 * slot.EDGE_LEVELS,
            count=1,
            ctrl=dma.control(levels, stamps, chip.DREQ_PIO0_RX + SAMPLER, **ring),
            trigger=True,
        )
        for machine in self._machines:
            machine.active(1)

    def stop(self) -> None:
        for machine in self._machines:
            machine.active(0)
        dma.stop(self._channels)
