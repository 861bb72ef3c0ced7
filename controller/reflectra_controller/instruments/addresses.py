"""The kinds of `address` that an instrument can have."""

from typing import Annotated

from pydantic import AfterValidator, Field

from reflectra_controller.links.tcp import TcpLink, split_address
from reflectra_controller.links.transport import Transport
from reflectra_controller.links.visa import VisaLink, is_resource


def _host(address: str) -> str:
    split_address(address)
    return address


Host = Annotated[str, AfterValidator(_host)]
HostOrResource = Annotated[str, AfterValidator(lambda a: a if is_resource(a) else _host(a))]
PortName = Annotated[str, Field(min_length=1)]


def network_link(address: str, default_port: int) -> Transport:
    """A link to a VISA resource, or over TCP to `host` or `host:port`."""
    return VisaLink(address) if is_resource(address) else TcpLink(address, default_port)
