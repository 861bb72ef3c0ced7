"""A transport that plays one exact exchange of text lines."""

from controller.tests.boards.dialogue import Script


class LineScript(Script):
    """Steps are (command, reply bytes). Replies come a byte at a time."""

    def __init__(self, *steps):
        super().__init__(*((command.encode() + b"\n", reply) for command, reply in steps))
        self._unread = b""

    def read(self, timeout_s):
        arrived = self._unread + super().read(timeout_s)
        self._unread = arrived[1:]
        return arrived[:1]

    @property
    def finished(self):
        return not self.turns and not self.read(0)
