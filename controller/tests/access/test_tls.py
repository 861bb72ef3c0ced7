"""TLS for HTTP, for the embedded broker, and to a real Mosquitto."""

import json
import queue
import socket
import ssl
import subprocess
import threading

import pytest
from cryptography.hazmat.primitives import serialization

from controller.tests.service.peers import PATIENCE_S, Mosquitto, Peer, Served, eventually
from reflectra_controller import Client, ServiceError
from reflectra_controller.cli.serve import outside_broker
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.tls import server_context
from reflectra_controller.service.access.tokens import Tokens
from reflectra_controller.service.mqtt.link import MqttLink
from reflectra_synthesis.errors import InputError

TOKEN = "0123456789abcdefghij"


@pytest.fixture(scope="module")
def secure(tmp_path_factory, pems):
    tokens = Tokens(None, {"REFLECTRA_OPERATOR_TOKEN": TOKEN})
    access = Access(tokens, tls=server_context(pems.server, pems.server_key))
    with Served(tmp_path_factory.mktemp("tls"), access=access, token=TOKEN, ca=pems.ca) as served:
        yield served


def test_the_client_takes_its_token_and_authority_from_the_environment(secure, pems, monkeypatch):
    assert secure.url.startswith("https://")
    monkeypatch.setenv("REFLECTRA_CA", str(pems.ca))
    with Client(secure.url) as client, pytest.raises(ServiceError, match="REFLECTRA_TOKEN"):
        client.state()
    monkeypatch.setenv("REFLECTRA_TOKEN", f"{TOKEN}\r\n")
    with Client(secure.url) as client:
        assert client.apply("left")["beam"] == "left"
        assert next(client.events())[1]["beam"] == "left"


def test_the_client_says_what_is_wrong_with_tls(secure, guarded, pems):
    for url, ca, words in [
        (secure.url, pems.other_ca, "not trusted.*REFLECTRA_CA"),
        (secure.url.replace("127.0.0.1", "localhost"), pems.ca, "not trusted.*localhost"),
        (secure.url.replace("https", "http"), None, "use https://"),
        (guarded.url.replace("http", "https"), pems.ca, "does not speak TLS"),
        (secure.url, pems.server_key, "holds no certificate"),
        (secure.url, pems.ca.with_name("none"), "cannot be read"),
    ]:
        with pytest.raises(ServiceError, match=words), Client(url, token=TOKEN, ca=ca) as client:
            client.state()


def test_the_client_never_quotes_a_secret():
    for url, token in [("localhost", "se\ncret"), ("ftp://a:secret@localhost/?secret", None)]:
        with pytest.raises(ServiceError) as caught:
            Client(url, token=token)
        assert "cret" not in str(caught.value)


def test_mosquittos_own_client_reaches_the_embedded_broker_over_tls(secure, pems, require_tool):
    assert str(secure.service.link.address).startswith("mqtts://")
    command = [require_tool("mosquitto_rr"), "-V", "311", "-h", "127.0.0.1", "--cafile", pems.ca]
    command += ["-p", str(secure.mqtt_port), "-u", "any", "-P", TOKEN, "-q", "1"]
    command += ["-t", "reflectra/lab/command", "-e", "reflectra/lab/reply/a"]
    command += ["-m", '{"id": "a", "action": "apply", "beam": "right"}']
    reply = subprocess.run(command, capture_output=True, timeout=PATIENCE_S, check=True).stdout
    assert json.loads(reply)["result"]["beam"] == "right"


def test_bad_files_are_named_with_their_cause(pems, tmp_path):
    locked = tmp_path / "locked.pem"
    locked.write_bytes(
        serialization.load_pem_private_key(pems.server_key.read_bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"phrase"),
        )
    )
    for cert, key, words in [
        (None, pems.server_key, "needs its certificate"),
        (pems.server, None, "no private key.*--tls-key"),
        (pems.server_key, pems.server, "--tls-cert .* holds no certificate"),
        (pems.server, pems.client_key, "is not the key of"),
        (pems.server, locked, "passphrase"),
        (pems.server, tmp_path / "none", "--tls-key .* cannot be read"),
        (tmp_path / "none", pems.server_key, "--tls-cert .* cannot be read"),
    ]:
        with pytest.raises(InputError, match=words):
            server_context(cert, key)


@pytest.fixture(scope="module")
def mosquitto(require_tool, tmp_path_factory, pems):
    """It wants both a client certificate and a password."""
    folder = tmp_path_factory.mktemp("mosquitto")
    users = folder / "users"
    subprocess.run(
        [require_tool("mosquitto_passwd"), "-c", "-b", users, "pilot", "s3/cr@t"], check=True
    )
    settings = f"cafile {pems.ca}\ncertfile {pems.server}\nkeyfile {pems.server_key}\n"
    settings += f"require_certificate true\npassword_file {users}"
    broker = Mosquitto(require_tool("mosquitto"), folder, settings)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def link_to(mosquitto, pems, monkeypatch):
    monkeypatch.setenv("REFLECTRA_BROKER_PASSWORD", "s3/cr@t")
    links, heard = [], queue.Queue()

    def start(host="127.0.0.1", ca=pems.ca, cert=pems.client, key=pems.client_key):
        address = outside_broker(f"mqtts://pilot@{host}:{mosquitto.port}", ca, cert, key)
        links.append(MqttLink(address, "lab"))
        links[-1].start(lambda payload, *_: heard.put(payload), print, lambda: None)
        return links[-1], heard

    yield start
    for link in links:
        link.close()


def test_commands_come_through_an_outside_broker_over_tls(link_to, mosquitto):
    link, heard = link_to()
    assert link.online.wait(PATIENCE_S)
    trust = lambda paho: paho.tls_set_context(link.address.tls)  # noqa: E731
    with Peer(mosquitto.port, login=("pilot", "s3/cr@t"), prepare=trust) as peer:
        peer.await_online()
        peer.send(b"hello")
        assert heard.get(timeout=PATIENCE_S) == b"hello"


@pytest.mark.parametrize("fault", ["authority", "system's list", "name", "no client certificate"])
def test_an_outside_broker_that_is_not_proven_is_not_used(link_to, pems, caplog, fault):
    options, words = {
        "authority": ({"ca": pems.other_ca}, "certificate is not trusted"),
        "system's list": ({"ca": None}, "certificate is not trusted"),
        "name": ({"host": "localhost"}, "not valid for 'localhost'"),
        "no client certificate": ({"cert": None, "key": None}, "--broker-cert"),
    }[fault]
    link, _ = link_to(**options)
    eventually(lambda: words in caplog.text)
    assert not link.online.is_set()
    assert "cr@t" not in caplog.text


def test_tls_to_a_brokers_plain_port_is_named_as_the_cause(require_tool, tmp_path, caplog):
    plain = Mosquitto(require_tool("mosquitto"), tmp_path)
    plain.start()
    link = MqttLink(outside_broker(f"mqtts://127.0.0.1:{plain.port}", None, None, None), "lab")
    link.start(print, print, lambda: None)
    try:
        eventually(lambda: "check that this port is for TLS" in caplog.text)
    finally:
        link.close()
        plain.stop()


def test_the_service_ends_cleanly_while_a_tls_connection_is_closing(tmp_path, pems, monkeypatch):
    failures = []
    monkeypatch.setattr(threading, "excepthook", lambda caught: failures.append(caught.exc_value))
    access = Access(tls=server_context(pems.server, pems.server_key))
    context = ssl.create_default_context(cafile=pems.ca)
    with (
        context.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as connection,
        Served(tmp_path, access=access, ca=pems.ca) as served,
    ):
        connection.settimeout(PATIENCE_S)
        connection.connect(("127.0.0.1", int(served.url.rpartition(":")[2])))
        connection.sendall(b"GET /api/v1/health HTTP/1.0\r\n\r\n")
        while connection.recv(4096):  # It ends at the close_notify, which we leave unanswered.
            pass
    assert failures == []
