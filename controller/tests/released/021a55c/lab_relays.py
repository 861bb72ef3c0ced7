"""The driver of this release's manual, as a lab would have copied it."""

from reflectra_controller.drivers import BoardSpec, DeviceError, Halted, InputError, SerialPort


class RelaySpec(BoardSpec):
    drives = frozenset({"word"})
    emulator = "lab_relays:EmulatedRelays"

    baud: int = 9600

    def capacity(self, bits):
        if bits != 1:
            raise InputError("a relay has two states: set bits = 1")
        return 8

    def link(self):
        return SerialPort(self.port, self.baud)

    def board(self, link, wiring):
        return Relays(link, wiring.channels)


class Relays:
    def __init__(self, link, channels):
        self.link, self.channels, self.state = link, channels, None

    def connect(self, halt):  # moves nothing, and returns the firmware's name
        self.link.open()
        self.state = self.ask(b"?")
        return "relays"

    def close(self):  # never fails, and leaves the outputs as they are
        self.link.close()

    def stage(self, outputs, halt):  # what can be done before `latch` without moving
        self.poll()

    def latch(self, outputs, halt):  # returns once the board has confirmed the outputs
        if halt.is_set():
            raise Halted("the bench was stopped")
        self.switch(int(outputs @ (1 << self.channels)))

    def stop(self, *, release):  # holds the outputs, or switches them off
        if release:
            self.switch(0)

    def poll(self):  # the heartbeat
        if self.ask(b"?") != self.state:
            raise DeviceError("its relays have changed: check its supply")

    def switch(self, bits):
        self.state = bytes([bits])
        if self.ask(b"S" + self.state) != self.state:
            raise DeviceError("its relays did not switch: check its supply")

    def ask(self, request):
        self.link.write(request)
        if reply := self.link.read(0.5):
            return reply
        raise DeviceError("no answer: check its cable")


class EmulatedRelays:
    def __init__(self, wiring, cells):
        self.wiring, self.cells = wiring, cells
        self.state, self.setting, self.reply = 0, False, b""

    def opened(self):  # a host has opened the port
        self.setting, self.reply = False, b""

    def receive(self, data):  # bytes from the host, cut anywhere
        for byte in data:
            if self.setting:
                self.state = byte
                self.cells.drive(self.wiring.elements, byte >> self.wiring.channels & 1)
            self.setting = not self.setting and byte == ord("S")
            if not self.setting:
                self.reply += bytes([self.state])

    def transmit(self):  # the bytes that are ready; never blocks
        reply, self.reply = self.reply, b""
        return reply
