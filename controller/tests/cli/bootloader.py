"""An Arduino on a pseudo-terminal: an STK500 version 1 bootloader, then the emulated firmware."""

import os
import select
import termios
import threading
import time
import tty

from reflectra_controller.emulator.boards.firmware import Firmware
from reflectra_controller.emulator.boards.i2c import I2cBus
from reflectra_controller.emulator.boards.spi import ShiftRegisters

IN_SYNC, OK, END = b"\x14", b"\x10", b" "
GET_PARAMETER, SET_DEVICE, SET_DEVICE_EXT, LEAVE, LOAD_ADDRESS, UNIVERSAL = b"ABEQUV"
PROGRAM_PAGE, READ_PAGE, READ_SIGNATURE = b"dtu"
ARGUMENT_BYTES = {GET_PARAMETER: 1, SET_DEVICE: 20, SET_DEVICE_EXT: 5, LOAD_ADDRESS: 2}
ARGUMENT_BYTES |= {UNIVERSAL: 4, PROGRAM_PAGE: 3, READ_PAGE: 3}
ERASED = b"\xff" * 32768


class Arduino:
    def __init__(self):
        self.speed = termios.B115200
        self.signature = b"\x1e\x95\x0f"
        self.worn_byte = None
        self.runs_firmware = True
        self.flash = bytearray(ERASED)
        self._address = 0
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def _serve(self):
        firmware = Firmware(I2cBus({}), ShiftRegisters(0, lambda pins: None), time.monotonic)
        try:
            while self._obey(self._read(1)[0]) != LEAVE:
                pass
            while self.runs_firmware:
                os.write(self._master, firmware.receive(self._read(1)))
        except EOFError:
            pass

    def _read(self, count):
        data = b""
        while len(data) < count:
            if self._closing.is_set():
                raise EOFError
            if select.select([self._master], [], [], 0.02)[0]:
                data += os.read(self._master, count - len(data))
        return data

    def _obey(self, command):
        if termios.tcgetattr(self._slave)[5] != self.speed:
            os.write(self._master, b"\xf8")  # noise, as at the wrong rate
            return None
        arguments = self._read(ARGUMENT_BYTES.get(command, 0))
        page = slice(self._address, self._address + int.from_bytes(arguments[:2]))
        reply = b""
        if command == LOAD_ADDRESS:
            self._address = 2 * int.from_bytes(arguments, "little")
        elif command == PROGRAM_PAGE:
            self.flash[page] = self._read(page.stop - page.start)
            if self.worn_byte is not None:
                self.flash[self.worn_byte] = 0xFF
        elif command == READ_PAGE:
            reply = self.flash[page]
        elif command == READ_SIGNATURE:
            reply = self.signature
        elif command in (GET_PARAMETER, UNIVERSAL):
            reply = b"\x04"
        if self._read(1) == END:
            os.write(self._master, IN_SYNC + reply + OK)
        return command
