"""`driver = "command"`: a user's program takes each reading."""

from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.receivers._user import UserReceiver, UserReceiverSpec
from reflectra_controller.instruments.user_keys import Arguments
from reflectra_controller.links.transport import Transport


class CommandReceiverSpec(UserReceiverSpec):
    command: Arguments

    def receiver(self, link: Transport | None = None) -> Receiver:
        return UserReceiver(self._call(self.command), 1 + self.cross_polar)


SPEC = CommandReceiverSpec
