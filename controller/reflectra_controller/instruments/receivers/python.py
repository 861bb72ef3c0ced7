"""`driver = "python"`: a user's Python function takes each reading."""

from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.user_instruments import (
    FunctionName,
    UserReceiver,
    UserReceiverSpec,
)
from reflectra_controller.links.transport import Transport


class FunctionReceiverSpec(UserReceiverSpec):
    function: FunctionName

    def receiver(self, link: Transport | None = None) -> Receiver:
        return UserReceiver(self._call(self.function), 1 + self.cross_polar)


SPEC = FunctionReceiverSpec
