"""The emulated board's USB host, with no firmware to answer it."""

from types import SimpleNamespace

import pytest

pytest.importorskip("rp2040py")

from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC

from crankscope.simulation.boards.emulated_ports import UsbCable


def test_a_port_that_closes_and_opens_waits_for_the_board_to_answer():
    mcu, requests = RP2040(), []
    mcu.usb_ctrl.send_setup_packet = requests.append
    port = SimpleNamespace(connected=True, read=bytes)
    cable = UsbCable(SimpleNamespace(mcu=mcu, cdc=USBCDC(mcu.usb_ctrl)), port)
    cable.enumerated = True
    cable.serve()
    port.connected = False
    cable.serve()
    assert [request[2] for request in requests] == [3]  # DTR and RTS
    mcu.usb_ctrl._indicate_buffer_ready(0, False)
    cable.serve()
    assert [request[2] for request in requests] == [3, 0]
