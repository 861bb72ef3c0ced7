"""The framing of the serial protocol: a packet and its CRC, COBS-encoded between zero bytes."""

import binascii

from cobs import cobs

DELIMITER = b"\x00"
MAX_BODY = 200
MAX_REQUEST = 2 + MAX_BODY
MAX_REPLY = 3 + MAX_BODY
_CRC_BYTES = 2


def crc16(data: bytes) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(data, 0xFFFF)


def frame(packet: bytes) -> bytes:
    checked = packet + crc16(packet).to_bytes(_CRC_BYTES, "little")
    return DELIMITER + bytes(cobs.encode(checked)) + DELIMITER


class FrameReader:
    """Finds packets in a stream that may be cut anywhere and hold any noise."""

    def __init__(self, max_packet: int) -> None:
        self._max_encoded = max_packet + _CRC_BYTES + 1
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes | None]:
        """The packet of each frame that `data` completes, or None for a damaged one."""
        *whole, rest = (self._partial + data).split(DELIMITER)
        self._partial = rest[: self._max_encoded + 1]  # enough to stay too long
        return [self._packet(encoded) for encoded in whole if encoded]

    def _packet(self, encoded: bytes) -> bytes | None:
        if len(encoded) > self._max_encoded:
            return None
        try:
            checked = bytes(cobs.decode(encoded))
        except cobs.DecodeError:
            return None
        packet, crc = checked[:-_CRC_BYTES], int.from_bytes(checked[-_CRC_BYTES:], "little")
        return packet if len(packet) >= 2 and crc16(packet) == crc else None
