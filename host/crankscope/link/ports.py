"""Finds a Pico's serial port, and says why one will not open."""

import errno
import os
from typing import NamedTuple

import serial
from serial.tools import list_ports

from crankscope.errors import BoardError

MICROPYTHON_USB_ID = (0x2E8A, 0x0005)
DEFAULT_BAUD = 115_200
READ_TIMEOUT_S = 0.02
WRITE_TIMEOUT_S = 5
# Windows asks for only 4096 bytes, which a stream fills in 40 ms.
WINDOWS_BUFFER_BYTES = 1 << 20


class PicoPort(NamedTuple):
    device: str
    serial_number: str | None


def find_picos() -> list[PicoPort]:
    """Every attached Raspberry Pi board that runs MicroPython."""
    ports = (port for port in list_ports.comports() if (port.vid, port.pid) == MICROPYTHON_USB_ID)
    return sorted(PicoPort(port.device, port.serial_number) for port in ports)


def only_pico() -> PicoPort:
    picos = find_picos()
    if not picos:
        raise BoardError(
            "no Pico with MicroPython is attached. Plug one in with a cable that carries data. "
            "If it shows up as a drive named RPI-RP2, copy MicroPython's .uf2 onto it first. "
            "With no board, use --board virtual"
        )
    if len(picos) > 1:
        choices = " or ".join(f"--board {pico.device}" for pico in picos)
        raise BoardError(f"{len(picos)} Picos are attached. Choose one: {choices}")
    return picos[0]


def open_failure(url: str, error: Exception) -> BoardError:
    code, text = getattr(error, "errno", None), str(error)
    if code == errno.EACCES and os.name == "posix":
        mend = "you lack permission. On Linux run `sudo usermod -aG dialout $USER`, then log in again"
    elif code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        mend = "another program is using it. Close Thonny, mpremote or the serial monitor"
    elif code == errno.ENOENT or "FileNotFoundError" in text:
        mend = "there is no such port. --board takes virtual, emulated, auto, or a port such as COM5"
    else:
        mend = f"{text}. Check the cable and the port's name"
    return BoardError(f"cannot open {url}: {mend}")


def open_port(url: str, baud: int = DEFAULT_BAUD) -> serial.Serial:
    try:
        port = serial.serial_for_url(
            url, baud, timeout=READ_TIMEOUT_S, write_timeout=WRITE_TIMEOUT_S, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise open_failure(url, error) from error
    if hasattr(port, "set_buffer_size"):
        port.set_buffer_size(WINDOWS_BUFFER_BYTES)
    return port
