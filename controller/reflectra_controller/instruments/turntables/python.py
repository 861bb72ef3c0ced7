"""`driver = "python"`: a user's Python function turns the table."""

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.turntables._user import UserTurntable, UserTurntableSpec
from reflectra_controller.instruments.user_keys import FunctionName
from reflectra_controller.links.transport import Transport


class FunctionTurntableSpec(UserTurntableSpec):
    function: FunctionName
    stop: FunctionName | None = None

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        stop = self._call(self.stop) if self.stop else None
        return UserTurntable(self, self._call(self.function), stop, clock)


SPEC = FunctionTurntableSpec
