import socket
import threading

import pytest

from controller.tests.instruments.script import LineScript
from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.text_link import TextLink
from reflectra_controller.links.tcp import TcpLink


@pytest.mark.parametrize(
    ("address", "name"),
    [("localhost", "localhost:5025"), ("127.0.0.1:99", "127.0.0.1:99"), ("[::1]", "[::1]:5025")],
)
def test_addresses(address, name):
    assert TcpLink(address, 5025).name == name


@pytest.mark.parametrize(
    "address", ["", ":5025", "a:0", "a:70000", "a:b", "tcp://a:1", "a/b", "a b", "a\n", "a..b"]
)
def test_what_is_not_an_address(address):
    with pytest.raises(ValueError, match="host:port"):
        TcpLink(address, 5025)


def test_bytes_pass_until_the_peer_leaves_and_the_link_opens_again():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = TcpLink("127.0.0.1", server.getsockname()[1])
        for _ in range(2):
            link.open()
            with server.accept()[0] as peer:
                assert link.read(0) == link.read(0.01) == b""
                link.write(b"?")
                assert peer.recv(9) == b"?"
                peer.sendall(b"!")
                assert link.read(10) == b"!"
            with pytest.raises(DeviceError, match="closed the connection"):
                link.read(10)
        link.close()
    with pytest.raises(DeviceError, match="not open"):
        link.write(b"?")


def test_nobody_listening():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        with pytest.raises(DeviceError, match=f"cannot reach 127.0.0.1:{port}"):
            TcpLink("127.0.0.1", port).open()


@pytest.mark.parametrize(
    ("chunk", "timeout_s", "said"), [(b"1", 0.01, "did not answer"), (b"1" * 65536, 60, "answered")]
)
def test_a_line_that_never_ends_is_given_up(chunk, timeout_s, said):
    endless = LineScript()
    endless.read = lambda _timeout_s: chunk
    with pytest.raises(DeviceError, match=said):
        TextLink(endless, "analyser").receive(timeout_s, threading.Event())
