"""Sets up the optional pins (PWM, alarm and analogue input), and hands their registers to the tick."""

from array import array

from machine import ADC, PWM, Pin, mem32

from crankscope_fw import chip, slot, table
from crankscope_fw.board import signed

FIRST_ADC_PIN = 26
ADC_ENABLE = 1
ADC_START_MANY = 8
ADC_CHANNEL_SHIFT = 12
ADC_CLOCK_HZ = 48_000_000
# A reading is then at most 20 µs old, at any tick rate.
ADC_RATE_HZ = 50_000


def start_pins(state: memoryview, rig: "array[int]") -> None:
    pin = rig[table.PWM_PIN]
    if pin != table.NO_PIN:
        PWM(Pin(pin), freq=rig[table.PWM_HZ], duty_u16=0)
        registers = chip.PWM + chip.PWM_SLICE_BYTES * (pin // 2 % 8)
        state[slot.PWM_TOP] = mem32[registers + chip.PWM_TOP] + 1
        state[slot.PWM_REGISTER] = registers + chip.PWM_COMPARE
    pin = rig[table.ALARM_PIN]
    if pin != table.NO_PIN:
        Pin(pin, Pin.OUT, value=0)
        state[slot.ALARM_REGISTERS] = signed(chip.GPIO_SET)
        state[slot.ALARM_REGISTERS + 1] = signed(chip.GPIO_CLEAR)
        state[slot.ALARM_MASK] = 1 << pin
    pin = rig[table.SENSOR_PIN]
    if pin != table.NO_PIN:
        ADC(Pin(pin)).read_u16()
        mem32[chip.ADC_DIVIDER] = (ADC_CLOCK_HZ // ADC_RATE_HZ - 1) << 8
        mem32[chip.ADC] = ADC_ENABLE | ADC_START_MANY | (pin - FIRST_ADC_PIN) << ADC_CHANNEL_SHIFT
        state[slot.ADC_REGISTER] = chip.ADC_RESULT


def stop_pins(rig: "array[int]") -> None:
    """Both outputs go low, as on a board with no power. A soft reset would freeze a PWM at either level."""
    for pin in (rig[table.ALARM_PIN], rig[table.PWM_PIN]):
        if pin != table.NO_PIN:
            Pin(pin, Pin.OUT, value=0)
    if rig[table.SENSOR_PIN] != table.NO_PIN:
        mem32[chip.ADC] &= ~ADC_START_MANY
