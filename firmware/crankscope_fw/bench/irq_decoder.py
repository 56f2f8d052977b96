"""The usual way to read an encoder in MicroPython, a hard `Pin.irq` handler, tried at rising edge rates."""

import json
import time
from array import array

import rp2
from machine import Pin

from crankscope_fw import chip, dma
from crankscope_fw.pio_programs import play_steps

LEVELS = (0, 1, 3, 2)
# By the levels before << 2 | the levels after.
STEPS = (0, 1, -1, 0, -1, 0, 0, 1, 1, 0, 0, -1, 0, -1, 1, 0)
PIO_HZ = 5_000_000
EDGES = 200


def count_edges(pin_a: int, rates_hz: "list[int]") -> None:
    """Prints, for each rate, how many of EDGES were miscounted. PIO1 drives the encoder's pins meanwhile."""
    state = array("i", (0, 0))
    a, b = Pin(pin_a, Pin.IN), Pin(pin_a + 1, Pin.IN)

    def on_edge(_pin: Pin) -> None:
        levels = a() | b() << 1
        state[0] += STEPS[state[1] << 2 | levels]
        state[1] = levels

    machine, channel = rp2.StateMachine(4, play_steps, freq=PIO_HZ, out_base=a), rp2.DMA()
    machine.active(1)
    for pin in (a, b):
        pin.irq(on_edge, hard=True)
    errors = []
    for rate_hz in rates_hz:
        state[0] = state[1] = 0
        steps = array("i", ((PIO_HZ // rate_hz - 3) << 3 | LEVELS[(n + 1) % 4] for n in range(EDGES)))
        control = dma.control(channel, channel, chip.DREQ_PIO1_TX, inc_read=1)
        channel.config(read=steps, write=chip.PIO1_TX_FIFO, count=EDGES, ctrl=control, trigger=True)
        time.sleep_us(1_000_000 * EDGES // rate_hz + 2000)
        errors.append(abs(state[0] - EDGES))
    machine.active(0)
    dma.stop([channel])
    for pin in (a, b):
        pin.irq(None)
    print(json.dumps(errors))
