"""The SysTick handler: the only code of the tick that touches the chip's registers."""

import micropython

from crankscope_fw import slot
from crankscope_fw.tick.cycle import edge_head, miss_deadline, resume, tick
from crankscope_fw.tick.intrinsics import ptr32

# SysTick, as on every Cortex-M.
SYSTICK = 0xE000E010
CONTROL = 0
RELOAD = 1
CURRENT = 2
RUN_ON_CORE_CLOCK_AND_INTERRUPT = 7


@micropython.viper
def start_systick(state: ptr32, sampling: int) -> int:
    resume(state, ptr32(state[slot.CLOCK_REGISTER])[0], sampling)
    systick = ptr32(SYSTICK)
    systick[RELOAD] = state[slot.PERIOD_CYCLES] - 1
    systick[CURRENT] = 0
    systick[CONTROL] = RUN_ON_CORE_CLOCK_AND_INTERRUPT
    return 0


@micropython.viper
def drive_pins(state: ptr32) -> None:
    if state[slot.PWM_REGISTER]:
        level = ((state[slot.PWM_DUTY] >> 1) * state[slot.PWM_TOP]) >> 15
        ptr32(state[slot.PWM_REGISTER])[0] = level | (level << 16)
    if state[slot.ALARM_MASK]:
        ptr32(state[slot.ALARM_REGISTERS + state[slot.ALARM_ON]])[0] = state[slot.ALARM_MASK]


@micropython.viper
def account_for_cycles(state: ptr32, elapsed_us: int) -> None:
    """SysTick counts down from when the tick was due. The clock tells whether it has been round again."""
    period = state[slot.PERIOD_CYCLES]
    cycles = period - ptr32(SYSTICK)[CURRENT]
    while cycles < (elapsed_us - 1) * state[slot.CYCLES_PER_US]:
        cycles += period
    state[slot.BUSY_CYCLES] += cycles
    if cycles > state[slot.WORST_TICK_CYCLES]:
        state[slot.WORST_TICK_CYCLES] = cycles
    if cycles > period - (period >> 4):
        # Ticks back to back would starve USB, and lock the host out. Those skipped count as missed.
        state[slot.SKIP_TICKS] = 2
        if cycles > period:
            miss_deadline(state)


@micropython.viper
def on_systick(state: ptr32, rig: ptr32) -> int:
    if state[slot.SKIP_TICKS]:
        state[slot.SKIP_TICKS] -= 1
        return 0
    # The head is read before the clock, so that no edge is newer than now.
    head = edge_head(state)
    clock = ptr32(state[slot.CLOCK_REGISTER])
    now_us = clock[0]
    if state[slot.ADC_REGISTER]:
        state[slot.ADC_CODE] = ptr32(state[slot.ADC_REGISTER])[0] & 0xFFF
    tick(state, rig, now_us, head)
    drive_pins(state)
    state[slot.HEARTBEAT] = 1
    account_for_cycles(state, clock[0] - now_us)
    return 0
