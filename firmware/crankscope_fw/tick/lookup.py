"""Works out the tables of CRCs, square roots and inverses, once, at start-up."""

import micropython

from crankscope_fw import slot
from crankscope_fw.tick.intrinsics import ptr32

CRC_POLYNOMIAL = 0xEDB88320


@micropython.viper
def crc_of_byte(crc: int) -> int:
    bits = 8
    while bits:
        crc = ((crc >> 1) & 0x7FFFFFFF) ^ (CRC_POLYNOMIAL & -(crc & 1))
        bits -= 1
    return crc


@micropython.viper
def root_of_step(index: int) -> int:
    """The root of index << 31, two bits at a time. That is 16 times the root of index << ROOT_STEP_BITS."""
    root = 0
    rest = 0
    shift = 38
    while shift >= 0:
        rest <<= 2
        if shift >= 30:
            rest += ((index << 1) >> (shift - 30)) & 3
        root <<= 1
        if rest > root << 1:
            rest -= (root << 1) + 1
            root += 1
        shift -= 2
    return root


@micropython.viper
def inverse_of_step(index: int) -> int:
    """2**37 / (256 + index), by long division."""
    inverse = 0
    rest = 1
    bits = 37
    while bits:
        rest <<= 1
        inverse <<= 1
        if rest >= 256 + index:
            rest -= 256 + index
            inverse += 1
        bits -= 1
    return inverse


@micropython.viper
def fill_lookup_tables(state: ptr32) -> int:
    index = 0
    while index <= 256:
        state[slot.CRC_TABLE + (index & 0xFF)] = crc_of_byte(index & 0xFF)
        state[slot.ROOT_TABLE + index] = root_of_step(index)
        state[slot.INVERSE_TABLE + index] = inverse_of_step(index)
        index += 1
    return 0
