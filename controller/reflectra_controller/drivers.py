"""All that another package needs to add a board driver. These names are public."""

from reflectra_controller.boards.board import Board
from reflectra_controller.boards.spec import BoardSpec, Wiring
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.errors import InputError

__all__ = [
    "Board",
    "BoardSpec",
    "DeviceError",
    "Halted",
    "InputError",
    "SerialPort",
    "Transport",
    "Wiring",
]
