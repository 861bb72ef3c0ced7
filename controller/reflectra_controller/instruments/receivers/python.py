"""`driver = "python"`: a user's Python function takes each reading."""

from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.receivers._user import UserReceiver, UserReceiverSpec
from reflectra_controller.instruments.user_keys import FunctionName
from reflectra_controller.links.transport import Transport


class FunctionReceiverSpec(UserReceiverSpec):
    function: FunctionName

    def receiver(self, link: Transport | None = None) -> Receiver:
        return UserReceiver(self._call(self.function), 1 + self.cross_polar)


SPEC = FunctionReceiverSpec
