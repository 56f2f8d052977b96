"""The PIO programs. Their instructions are names that `asm_pio` supplies."""

# ruff: noqa: F821
# mypy: disable-error-code="name-defined, call-overload, arg-type"

import rp2

from crankscope_fw.slot import FIRST_EDGE_SERIAL


@rp2.asm_pio()
def watch_line() -> None:
    wait(1, pin, 0)
    irq(4)
    wait(0, pin, 0)
    irq(4)


@rp2.asm_pio(autopush=True, push_thresh=32, in_shiftdir=rp2.PIO.SHIFT_LEFT, fifo_join=rp2.PIO.JOIN_RX)
def sample_lines(first_serial: int = FIRST_EDGE_SERIAL) -> None:
    set(y, first_serial)
    wrap_target()
    in_(y, 29)
    in_(pins, 3)
    jmp(y_dec, "counted")
    label("counted")
    wait(1, irq, 4)


@rp2.asm_pio(out_init=(rp2.PIO.OUT_LOW,) * 3, autopull=True, pull_thresh=32, out_shiftdir=rp2.PIO.SHIFT_RIGHT)
def play_steps() -> None:
    out(pins, 3)
    out(x, 29)
    label("hold")
    jmp(x_dec, "hold")
