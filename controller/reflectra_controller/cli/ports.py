"""The `ports` command."""

from dataclasses import asdict

from reflectra_controller.cli.output import JsonFlag, columns, emit
from reflectra_controller.links.usb_ports import Port, present_ports, stable_name

# By vendor and product number. Adapter chips are in many other things too, so these are hints.
_DRIVERS = {
    **{(0x2341, pid): "reflectra" for pid in (0x0001, 0x0043, 0x0243, 0x006A)},  # Uno, to R3
    (0x2341, 0x0062): "reflectra",  # Uno Mini
    (0x2A03, 0x0043): "reflectra",
    (0x0403, 0x6001): "reflectra",  # FT232R, on a Nano
    (0x1A86, 0x7523): "reflectra",  # CH340, on copies of both
    **{(0x1FFB, pid): "maestro" for pid in range(0x0089, 0x008D)},  # 6, 12, 18 and 24 channels
}
_NONE = "No serial port was found. Check that the board is plugged in, with a cable that has data."


def ports(as_json: JsonFlag = False) -> None:
    """List the serial ports, without opening any.

    With --json, each has `path`, `vid`, `pid`, `serial_number`, `location`, `manufacturer`,
    `product`, `port` (the name for a bench file) and `driver`. The driver is only a hint. It comes
    from the USB numbers in Arduino's boards.txt and Pololu's SDK, and those of common adapter
    chips, which other devices use too.
    """
    found = present_ports()
    records = [
        asdict(port)
        | {"vid": _hex(port.vid), "pid": _hex(port.pid)}
        | {"port": stable_name(port, found), "driver": _likely_driver(port)}
        for port in found
    ]
    rows = [("Device", "USB id", "Product", "Socket", "Likely driver", "For the bench file")]
    for port, record in zip(found, records, strict=True):
        usb_id = "-" if port.vid is None else f"{record['vid']}:{record['pid']}"
        product = port.product or port.manufacturer or "-"
        key = f'port = "{record["port"]}"'
        rows.append((port.path, usb_id, product, port.socket or "-", record["driver"] or "-", key))
    emit(records, columns(rows) if found else _NONE, as_json)


def _likely_driver(port: Port) -> str | None:
    if port.product == "Open Source RIS":  # its numbers are those of any FT231X
        return "opensourceris"
    return _DRIVERS.get((port.vid or 0, port.pid or 0))


def _hex(number: int | None) -> str | None:
    return None if number is None else f"{number:04x}"
