"""`driver = "command"`: a user's program turns the table."""

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.turntables._user import UserTurntable, UserTurntableSpec
from reflectra_controller.instruments.user_keys import Arguments
from reflectra_controller.links.transport import Transport


class CommandTurntableSpec(UserTurntableSpec):
    command: Arguments
    stop: Arguments | None = None

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        stop = self._call(self.stop) if self.stop else None
        return UserTurntable(self, self._call(self.command), stop, clock)


SPEC = CommandTurntableSpec
