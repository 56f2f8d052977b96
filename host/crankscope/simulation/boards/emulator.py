"""The emulated board's process: stock MicroPython on rp2040py's RP2040. It exits when its input closes."""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

from rp2040py.boards import BoardSpec
from rp2040py.device.base_device import BaseDevice
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.peripherals.ppb import SYST_CVR, SYST_RVR

from crankscope.files import replacing
from crankscope.simulation.boards import wire
from crankscope.simulation.boards.emulated_pins import Pins
from crankscope.simulation.boards.emulated_ports import FrameStarts, UartCable, UsbCable

# Where MicroPython keeps its file system in the Pico's 2 MB.
FILE_SYSTEM = slice(0xA0000, 0x200000)
# The emulator comes up for air this often in the board's time, even while the core sleeps.
SLICE_NS = 1_000_000


def _mend_systick(mcu: Any) -> None:
    """Make rp2040py's SysTick do three things that the ARMv6-M architecture requires."""
    ppb, core = mcu.ppb, mcu.core
    write, expire = ppb.write_uint32, ppb.systick_alarm.callback

    def on_write(offset: int, value: int) -> None:
        write(offset, value)
        if offset == SYST_RVR:  # the period is the reload value plus one
            ppb.systick_reload = min(value + 1, 0xFFFFFF)
        elif offset == SYST_CVR:  # a cleared counter reloads on the next cycle
            ppb.systick_timer.set(ppb.systick_reload)

    def on_expiry() -> None:  # and its interrupt wakes a sleeping core
        expire()
        if core.waiting and core.check_for_interrupts():
            core.waiting = False

    ppb.write_uint32, ppb.systick_alarm.callback = on_write, on_expiry


class Emulator:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._device = BaseDevice(board=BoardSpec(image=settings["image"]))
        self._mcu = mcu = self._device.mcu
        self._flash_path = Path(settings["flash"])
        if (
            self._flash_path.is_file()
            and self._flash_path.stat().st_size == FILE_SYSTEM.stop - FILE_SYSTEM.start
        ):
            mcu.flash[FILE_SYSTEM] = self._flash_path.read_bytes()
        self._flash_at_start = bytes(mcu.flash[FILE_SYSTEM])
        _mend_systick(mcu)
        mcu.clock.tick(1000.0 * settings["clock_us"])
        self._cables: list[UsbCable | UartCable] = [
            UsbCable(self._device, wire.SerialPort(settings["serial_port"])),
            UartCable(mcu, wire.SerialPort(settings["uart_port"])),
        ]
        FrameStarts(mcu)
        self._pins = Pins(mcu, wire.Feed(settings["feed_port"]), settings)
        self._slice = mcu.clock.create_alarm(self._device.simulator.stop)

    def run(self, should_exit: threading.Event) -> None:
        simulator, clock = self._device.simulator, self._mcu.clock
        self._mcu.core.pc = FLASH_START_ADDRESS
        while not should_exit.is_set():
            began_s, began_ns = time.monotonic(), clock.nanos
            simulator.stopped = False
            self._slice.schedule(SLICE_NS)
            simulator._execute_batch()
            for cable in self._cables:
                cable.serve()
            # Never faster than a real board: an idle one would otherwise spin.
            ahead_s = (clock.nanos - began_ns) / 1e9 - (time.monotonic() - began_s)
            if ahead_s > 0:
                time.sleep(ahead_s)

    def save_flash(self) -> None:
        content = bytes(self._mcu.flash[FILE_SYSTEM])
        if content != self._flash_at_start:
            self._flash_path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._flash_path) as scratch:
                scratch.write_bytes(content)


def main() -> None:
    input_closed = threading.Event()

    def watch_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        input_closed.set()

    threading.Thread(target=watch_input, daemon=True).start()
    emulator = Emulator(json.loads(sys.argv[1]))
    try:
        emulator.run(input_closed)
    finally:
        emulator.save_flash()


if __name__ == "__main__":
    main()
