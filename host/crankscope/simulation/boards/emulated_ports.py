"""Joins the emulated board's USB and UART to sockets."""

from collections.abc import Callable
from typing import Any, ClassVar

from rp2040py.peripherals.usb import INTR_DEV_SOF, SIE_RESUME, SIE_STATUS, SIE_SUSPENDED, SOF_RD

from crankscope.simulation.boards.wire import SerialPort

# What the host's driver holds for a program that is not reading.
HOST_BUFFER_BYTES = 4096
# A 64-byte packet's time on a full-speed bus.
PACKET_NS = 55_000
FRAME_NS = 1_000_000
# A device takes a bus that has been idle for this long as suspended (USB 2.0, 7.1.7.6).
SUSPEND_NS = 3_000_000
# The pauses between control requests, which meet a main loop of a few milliseconds in every phase.
QUIZ_PAUSES_NS = range(130_000, 5_300_000, 130_000)


class UsbCable:
    """Behaves as a host does: it answers only when it has data or room, and drops DTR when the port closes.

    rp2040py's own host answers every 10 µs with an empty packet, which would keep the core in the USB
    interrupt, and takes any amount of data at once.
    """

    def __init__(self, device: Any, port: SerialPort) -> None:
        self._port, self._cdc, self._usb = port, device.cdc, device.mcu.usb_ctrl
        self._to_host = self._to_board = b""
        self.enumerated = self._packet_unacknowledged = False
        self.bus_active = self._reading = True
        self._board_can_take = 0
        self._clock = device.mcu.clock
        self._asked_ns: float | None = None
        self._slowest_answer_ns = 0
        self._quiz_pauses: list[int] = []
        self._next_question = self._clock.create_alarm(self._set_dtr)
        self._bus_idle = self._clock.create_alarm(lambda: self._signal(SIE_SUSPENDED))
        self._send_setup, self._usb.send_setup_packet = self._usb.send_setup_packet, self._on_setup
        self._write, self._usb.write_uint32 = self._usb.write_uint32, self._on_register_write
        self._cdc.on_serial_data = self._on_data
        self._cdc.on_device_connected = self._on_enumerated
        self._packet_sent = self._clock.create_alarm(self._on_packet_sent)
        self._read_endpoint, self._usb.on_endpoint_read = self._usb.on_endpoint_read, self._on_endpoint_read
        self._reset, self._usb.on_reset = self._usb.on_reset, self._on_reset
        self._acknowledge, self._usb._indicate_buffer_ready = (
            self._usb._indicate_buffer_ready,
            self._on_buffer_ready,
        )

    def _stop_reading(self) -> None:
        self._reading = False

    def _suspend(self) -> None:
        """DTR stays as it is: nothing more is sent that could change it."""
        self.bus_active = self._reading = False
        self._bus_idle.schedule(SUSPEND_NS)

    def _resume(self) -> None:
        self.bus_active = self._reading = True
        self._bus_idle.cancel()
        self._signal(SIE_RESUME)

    def _pull(self) -> None:
        """A Pico does not sense VBUS, so all that it sees is a suspend."""
        self._suspend()
        self.enumerated = False
        self._port.hang_up()

    def _plug(self) -> None:
        self.bus_active = self._reading = True
        self._bus_idle.cancel()
        self._on_reset()
        self._usb.reset_device()

    def _quiz(self) -> None:
        self._quiz_pauses = list(QUIZ_PAUSES_NS)
        self._set_dtr()

    EVENTS: ClassVar[dict[str, Callable[["UsbCable"], None]]] = {
        "stop reading": _stop_reading,
        "suspend": _suspend,
        "resume": _resume,
        "pull": _pull,
        "plug": _plug,
        "quiz": _quiz,  # a run of control requests, whose answers the probe times
    }

    def take_slowest_answer_ns(self) -> int:
        slowest, self._slowest_answer_ns = self._slowest_answer_ns, 0
        return slowest

    def _signal(self, status: int) -> None:
        self._usb._sie_status |= status
        self._usb._sie_status_updated()

    def _on_register_write(self, offset: int, value: int) -> None:
        """On the chip a write clears SUSPENDED, as it does the other events. rp2040py never sets it."""
        if offset == SIE_STATUS:
            self._usb._sie_status &= ~(self._usb.raw_write_value & SIE_SUSPENDED)
        self._write(offset, value)

    def _set_dtr(self) -> None:
        self._cdc.set_control_lines(dtr=self._port.connected, rts=self._port.connected)

    def _on_setup(self, packet: bytes) -> None:
        self._asked_ns = self._clock.nanos
        self._send_setup(packet)

    def _on_answer(self) -> None:
        if self._asked_ns is not None:
            self._slowest_answer_ns = max(self._slowest_answer_ns, round(self._clock.nanos - self._asked_ns))
            self._asked_ns = None
            if self._quiz_pauses:
                self._next_question.schedule(self._quiz_pauses.pop())

    def _on_enumerated(self) -> None:
        self.enumerated = True

    def _on_reset(self) -> None:
        self._reset()
        self._packet_sent.cancel()
        self.enumerated = self._packet_unacknowledged = False
        self._board_can_take = 0
        self._to_host = self._to_board = b""
        self._port.hang_up()

    def _on_data(self, data: bytes) -> None:
        self._to_host += data

    def _on_endpoint_read(self, endpoint: int, size: int) -> None:
        if endpoint == self._cdc._out_endpoint:
            self._board_can_take = size
            self._offer_data()
        else:
            self._read_endpoint(endpoint, size)

    def _offer_data(self) -> None:
        if self._board_can_take and self._to_board and self.bus_active:
            size, self._board_can_take = self._board_can_take, 0
            packet, self._to_board = self._to_board[:size], self._to_board[size:]
            self._usb.endpoint_read_done(self._cdc._out_endpoint, packet, PACKET_NS // 1000)

    def _on_buffer_ready(self, endpoint: int, out: bool) -> None:
        if endpoint == 0 and not out:
            self._on_answer()
        if out or endpoint != self._cdc._in_endpoint:
            self._acknowledge(endpoint, out)
        else:
            self._packet_sent.schedule(PACKET_NS)

    def _on_packet_sent(self) -> None:
        self._packet_unacknowledged = len(self._to_host) > HOST_BUFFER_BYTES or not self._reading
        if not self._packet_unacknowledged:
            self._acknowledge(self._cdc._in_endpoint, False)

    def serve(self) -> None:
        if not (self.enumerated and self.bus_active):
            return
        if len(self._to_board) < HOST_BUFFER_BYTES:
            self._to_board += self._port.read()
        if self._cdc.dtr != self._port.connected:
            # One control request at a time: the board can lose one that comes before it has answered.
            if self._asked_ns is None:
                self._set_dtr()
            return
        self._offer_data()
        if self._to_host:
            self._to_host = self._to_host[self._port.write(self._to_host) :]
        if self._packet_unacknowledged:
            self._on_packet_sent()


class FrameStarts:
    """The start-of-frame interrupts that rp2040py leaves out.

    MicroPython counts them before it sends what it held while the port was closed. And for erratum
    RP2040-E15, TinyUSB holds a packet until the next frame if the clock is 0.8 to 1 ms past the last one.
    """

    def __init__(self, mcu: Any, cable: UsbCable) -> None:
        self._usb, self._cable = mcu.usb_ctrl, cable
        self._read, self._usb.read_uint32 = self._usb.read_uint32, self._on_read
        self._alarm = mcu.clock.create_alarm(self._start_frame)
        self._alarm.schedule(FRAME_NS)

    def _start_frame(self) -> None:
        if self._cable.bus_active:
            self._usb._int_raw |= INTR_DEV_SOF
            self._usb.check_interrupts()
        self._alarm.schedule(FRAME_NS)

    def _on_read(self, offset: int) -> int:
        if offset == SOF_RD:
            self._usb._int_raw &= ~INTR_DEV_SOF
            self._usb.check_interrupts()
        return self._read(offset)


class UartCable:
    """rp2040py's UART takes no time over a byte, so this proves the path and not the baud rate."""

    FIFO_BYTES = 16

    def __init__(self, mcu: Any, port: SerialPort) -> None:
        self._port, self._uart = port, mcu.uart[0]
        self._to_host = bytearray()
        self._uart.on_byte = self._to_host.append
        self._uart.check_interrupts = self._check_interrupts

    def _check_interrupts(self) -> None:
        """rp2040py's own raises the transmit interrupt again as soon as it is cleared, without end."""
        uart = self._uart
        uart.rp2040.set_interrupt(uart.irq, bool(uart._interrupt_status & uart._interrupt_mask))

    def serve(self) -> None:
        if self._uart.enabled and self._uart.rx_fifo.empty:
            for byte in self._port.read(self.FIFO_BYTES):
                self._uart.feed_byte(byte)
        if self._to_host:
            self._port.write(bytes(self._to_host))
            self._to_host.clear()
