"""Loads the tables file, and refuses one that is damaged or from a later release."""

import binascii
import gc
import struct
from array import array

from crankscope_fw import protocol, table

_PREAMBLE = "<4I"
_PREAMBLE_WORDS = 4


def new_words(count: int) -> "array[int]":
    """From a range, which knows its length: any other source would briefly need twice the memory."""
    gc.collect()
    return array("i", range(count))


def load_tables(path: str) -> "tuple[int, array[int] | None]":
    """One of the protocol's STATES, and the words if that is READY."""
    try:
        with open(path, "rb") as file:
            preamble = file.read(4 * _PREAMBLE_WORDS)
            if len(preamble) < 4 * _PREAMBLE_WORDS:
                return protocol.TABLES_CORRUPT, None
            magic, version, size, crc = struct.unpack(_PREAMBLE, preamble)
            if magic == table.MAGIC and version > table.FORMAT:
                return protocol.TABLES_TOO_NEW, None
            if (
                magic != table.MAGIC
                or version < 1
                or size != file.seek(0, 2)
                or size < 4 * table.HEADER_WORDS
            ):
                return protocol.TABLES_CORRUPT, None
            words = new_words(size // 4)
            file.seek(0)
            file.readinto(words)
    except OSError:
        return protocol.TABLES_MISSING, None
    except MemoryError:
        return protocol.TABLES_TOO_LARGE, None
    if binascii.crc32(memoryview(words)[_PREAMBLE_WORDS:]) != crc:
        return protocol.TABLES_CORRUPT, None
    return protocol.READY, words
