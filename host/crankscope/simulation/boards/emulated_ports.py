"""Joins the emulated board's USB and UART to sockets."""

from typing import Any

from rp2040py.peripherals.usb import INTR_DEV_SOF, SOF_RD

from crankscope.simulation.boards.wire import SerialPort

# What the host's driver holds for a program that is not reading.
HOST_BUFFER_BYTES = 4096
# A 64-byte packet's time on a full-speed bus.
PACKET_NS = 55_000
FRAME_NS = 1_000_000
CLOCK_WRAP_NS = 1000 << 32


class UsbCable:
    """Behaves as a host does: it answers only when it has data or room, and drops DTR when the port closes.

    rp2040py's own host answers every 10 µs with an empty packet, which would keep the core in the USB
    interrupt, and takes any amount of data at once.
    """

    def __init__(self, device: Any, port: SerialPort) -> None:
        self._port, self._cdc, self._usb = port, device.cdc, device.mcu.usb_ctrl
        self._to_host = self._to_board = b""
        self._enumerated = self._packet_unacknowledged = False
        self._board_can_take = 0
        self._cdc.on_serial_data = self._on_data
        self._cdc.on_device_connected = self._on_enumerated
        self._packet_sent = device.mcu.clock.create_alarm(self._on_packet_sent)
        self._read_endpoint, self._usb.on_endpoint_read = self._usb.on_endpoint_read, self._on_endpoint_read
        self._reset, self._usb.on_reset = self._usb.on_reset, self._on_reset
        self._acknowledge, self._usb._indicate_buffer_ready = (
            self._usb._indicate_buffer_ready,
            self._on_buffer_ready,
        )

    def _on_enumerated(self) -> None:
        self._enumerated = True

    def _on_reset(self) -> None:
        self._reset()
        self._packet_sent.cancel()
        self._enumerated = self._packet_unacknowledged = False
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
        if self._board_can_take and self._to_board:
            size, self._board_can_take = self._board_can_take, 0
            packet, self._to_board = self._to_board[:size], self._to_board[size:]
            self._usb.endpoint_read_done(self._cdc._out_endpoint, packet, PACKET_NS // 1000)

    def _on_buffer_ready(self, endpoint: int, out: bool) -> None:
        if out or endpoint != self._cdc._in_endpoint:
            self._acknowledge(endpoint, out)
        else:
            self._packet_sent.schedule(PACKET_NS)

    def _on_packet_sent(self) -> None:
        self._packet_unacknowledged = len(self._to_host) > HOST_BUFFER_BYTES
        if not self._packet_unacknowledged:
            self._acknowledge(self._cdc._in_endpoint, False)

    def serve(self) -> None:
        if not self._enumerated:
            return
        if len(self._to_board) < HOST_BUFFER_BYTES:
            self._to_board += self._port.read()
        if self._cdc.dtr != self._port.connected:
            self._cdc.set_control_lines(dtr=self._port.connected, rts=self._port.connected)
            return
        self._offer_data()
        if self._to_host:
            self._to_host = self._to_host[self._port.write(self._to_host) :]
        if self._packet_unacknowledged:
            self._on_packet_sent()


class FrameStarts:
    """The start-of-frame interrupts that rp2040py leaves out, from the clock's wrap onwards.

    For erratum RP2040-E15, TinyUSB holds a packet until the next frame if the clock is 0.8 to 1 ms past the
    last one. With none ever seen, that happens just after the wrap, and the packet would wait for ever.
    """

    def __init__(self, mcu: Any) -> None:
        self._usb = mcu.usb_ctrl
        self._read, self._usb.read_uint32 = self._usb.read_uint32, self._on_read
        self._alarm = mcu.clock.create_alarm(self._start_frame)
        self._alarm.schedule(max(0, CLOCK_WRAP_NS - mcu.clock.nanos))

    def _start_frame(self) -> None:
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
