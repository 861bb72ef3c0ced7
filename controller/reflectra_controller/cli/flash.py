"""`reflectra flash`: program a board, and see that it answers."""

import sys
import threading
from contextlib import closing
from typing import Annotated

import typer

from reflectra_controller.cli.output import JsonFlag, emit, printable
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.transport import Transport

DEFAULT_BAUD = 500_000


def flash(
    port: Annotated[str, typer.Argument(help="The board's port, as `reflectra ports` lists it.")],
    baud: Annotated[
        int,
        typer.Option(
            help="The baud rate that the firmware will use. If you change it, set `baud` for "
            "this board in the bench file."
        ),
    ] = DEFAULT_BAUD,
    as_json: JsonFlag = False,
) -> None:
    """Program an Arduino Uno or Nano with Reflectra's firmware."""
    from reflectra_controller.firmware.avrdude import find_avrdude, write_flash
    from reflectra_controller.firmware.image import flash_image
    from reflectra_controller.links.serial_port import SerialPort
    from reflectra_controller.links.usb_ports import locate, present_ports

    image, avrdude = flash_image(baud), find_avrdude()
    with closing(SerialPort(port, baud)) as link:
        link.open()  # avrdude would neither explain a bad port nor respect a running service's lock
        link.close()
        print(printable(f"Flashing {port} ..."), file=sys.stderr)
        bootloader = write_flash(avrdude, locate(port, present_ports()), image)
        _greet(link, baud)
    text = f"Wrote and verified {len(image)} bytes. The firmware answers at {baud} baud."
    if baud != DEFAULT_BAUD:
        text += f"\nPut `baud = {baud}` in this board's [[boards]] table."
    emit({"port": port, "bytes": len(image), "baud": baud, "bootloader": bootloader}, text, as_json)


def _greet(link: Transport, baud: int) -> None:
    from reflectra_controller.boards.firmware.requests import RequestChannel, Timeouts

    link.open()
    try:
        RequestChannel(link, Timeouts()).handshake(threading.Event())
    except DeviceError as error:
        raise DeviceError(
            f"the firmware was written and verified, but does not answer at {baud} baud: "
            "check that the board's clock is 16 MHz, or flash again with a slower --baud"
        ) from error
