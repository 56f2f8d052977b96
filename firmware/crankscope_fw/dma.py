"""Sets up and stops DMA channels in a way that is right on both chips and every MicroPython from 1.23."""

import rp2
from machine import mem32

from crankscope_fw import chip


def register(channel: rp2.DMA, offset: int) -> int:
    return chip.DMA + chip.DMA_CHANNEL_BYTES * channel.channel + offset  # type: ignore[attr-defined]


def control(channel: rp2.DMA, then: rp2.DMA, request: int, **fields: int) -> int:
    """Built up from 0, because the default of `pack_ctrl` was wrong on the RP2350 before 1.26."""
    following = then.channel  # type: ignore[attr-defined]
    return channel.pack_ctrl(
        default=0, enable=1, size=2, irq_quiet=1, treq_sel=request, chain_to=following, **fields
    )


def stop(channels: "list[rp2.DMA]") -> None:
    """Before 1.27 `close` does not stop a channel. Disable all first, or an abort may start the next."""
    for channel in channels:
        mem32[register(channel, chip.DMA_CONTROL_UNTRIGGERED)] &= ~1
    while channels:
        channels[-1].active(0)
        channels.pop().close()
