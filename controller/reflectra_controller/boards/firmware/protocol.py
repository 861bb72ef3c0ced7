"""The commands, replies and value table of the serial protocol (docs/reference/protocol.md)."""

import struct
from enum import IntEnum, IntFlag

import numpy as np

from reflectra_synthesis.arrays import Integers

VERSION = 1
REPLY = 0x80

# The least that every board offers. HELLO reports what it really has.
TABLE_BYTES = 384
MAX_CHIPS = 16
MAX_LATCH_LINES = 4

MAX_READ = 100
COUNT_BITS = 12
MAX_WORD_BITS = 12
MAX_REGISTER_BITS = 16
PE44820_BITS = 9  # D0 to D7, then OPT
PE44820_ADDRESSES = 16
SILENCE_UNIT_S = 0.1

NONCE_BYTES = 4
DESCRIPTION = struct.Struct("<BBHBB")  # version, kinds, table bytes, chips, latch lines
CONFIGURATION = struct.Struct("<HBH")  # silence, kind, channels
STATE = struct.Struct("<BHH")  # flags, digest, bad frames
RANGE = struct.Struct("<HB")  # first channel, count
U16 = struct.Struct("<H")


class Command(IntEnum):
    HELLO = 1
    CONFIGURE = 2
    STAGE = 3
    LATCH = 4
    READ = 5
    STOP = 6
    STATUS = 7


class Result(IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    BAD_VALUE = 3
    NOT_CONFIGURED = 4
    WRONG_DIGEST = 5
    CHIP_SILENT = 6
    CHIP_RESET = 7
    BUS_STUCK = 8


class OutputKind(IntEnum):
    PCA9685 = 1
    CHAIN = 2
    PE44820 = 3

    @property
    def mask(self) -> int:
        return 1 << (self - 1)


class OutputState(IntFlag):
    CONFIGURED = 1
    LATCHED = 2
    TIMED_OUT = 4


class ChainOption(IntFlag):
    LSB_FIRST = 1
    INVERT = 2


def pack(values: Integers, width: int) -> bytes:
    """Values of `width` bits each, end to end, least significant bit first."""
    bits = (values[:, None] >> np.arange(width)) & 1
    return np.packbits(bits.astype(np.uint8).ravel(), bitorder="little").tobytes()


def unpack(table: bytes, width: int, count: int) -> Integers:
    bits = np.unpackbits(np.frombuffer(table, np.uint8), count=count * width, bitorder="little")
    return bits.reshape(count, width) @ (1 << np.arange(width))
