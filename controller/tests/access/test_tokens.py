"""The file of tokens, its commands, and what `serve` asks before it listens."""

import errno
import hashlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from controller.tests.cli import conftest as commands
from controller.tests.service.peers import eventually
from reflectra_controller.cli import serve
from reflectra_controller.service.access import token_file
from reflectra_controller.service.access.tokens import ANYONE, Tokens
from reflectra_controller.service.ports import host_of, is_loopback, listen, resolve
from reflectra_synthesis.errors import InputError

run = commands.reflectra


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tokens.json"


class WouldListen(Exception):
    pass


@pytest.fixture
def no_listening(monkeypatch):
    def refuse(port, address):
        raise WouldListen(address)

    monkeypatch.setattr(serve, "listen", refuse)


def test_a_token_is_shown_once_and_kept_as_a_private_digest(run, path):
    token = run("token", "add", "pilot", "--tokens", path).out.strip()
    assert run("token", "add", "wall", "--read-only", "--tokens", path).status == 0
    assert path.stat().st_mode & 0o777 == 0o600
    assert token not in path.read_text()
    assert hashlib.sha256(token.encode()).hexdigest() in path.read_text()
    for words in [("add", "pilot"), ("add", "two words"), ("add", "a/b"), ("remove", token)]:
        refusal = run("token", *words, "--tokens", path)
        assert (refusal.status, token in refusal.err) == (2, False)
    assert run("token", "remove", "pilot", "--tokens", path).status == 0
    (left,) = json.loads(run("token", "list", "--tokens", path, "--json").out)
    assert (left["name"], left["role"], len(left)) == ("wall", "read-only", 3)


def test_edits_at_once_are_all_kept(path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: token_file.add(path, name, "operator"), "abcd"))
    assert sorted(entry.name for entry in token_file.read_entries(path)) == list("abcd")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format": 2, "keys": {}}', "format 2.*upgrade"),
        ("rfl_secret", "not a file of tokens"),
        ('{"format": 1, "tokens": [], "rfl_secret": 1}', "not a file of tokens"),
        ('{"format": 1, "tokens": [{"name": "a", "role": "rfl_secret"}]}', "tokens.0.role"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_unquoted_and_left_alone(path, content, words):
    path.write_text(content)
    with pytest.raises(InputError, match=words) as caught:
        token_file.add(path, "pilot", "operator")
    assert "secret" not in str(caught.value)
    assert path.read_text() == content


def test_the_advice_on_an_empty_or_damaged_file_works(run, no_listening, path, tmp_path):
    path.write_text("{")
    assert "fix it, or delete it" in run("token", "add", "pilot", "--tokens", path).err
    path.write_text("")
    refusal = run("serve", "--tokens", path, "--data", tmp_path / "data")
    assert "(it is empty): put a token in it with `reflectra token add`" in refusal.err
    token = run("token", "add", "pilot", "--tokens", path).out.strip()
    assert Tokens(path).identify(token.encode()).name == "pilot"
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_is_read(path, encoding):
    token = token_file.add(path, "pilot", "operator")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert Tokens(path).identify(token.encode()).name == "pilot"


@pytest.mark.parametrize(
    ("change", "same"),
    [({"name": "lead", "role": "operator"}, "sha256"), ({"sha256": "0" * 64}, "name")],
)
def test_an_entry_that_was_copied_by_hand_is_refused(path, change, same):
    token_file.add(path, "wall", "read-only")
    (entry,) = json.loads(path.read_text())["tokens"]
    path.write_text(json.dumps({"format": 1, "tokens": [entry, entry | change]}))
    with pytest.raises(InputError, match=f"tokens.0 and tokens.1 have the same {same}"):
        Tokens(path)


def test_a_first_token_locks_a_running_service_and_damage_never_opens_it(path):
    tokens = Tokens(path)
    with tokens.watching():
        assert tokens.identify(None) == ANYONE
        token = token_file.add(path, "pilot", "operator").encode()
        eventually(lambda: not tokens.admits(ANYONE))
        assert tokens.identify(token).name == "pilot"
        path.write_text("{")
        eventually(lambda: tokens.identify(token) is None)
        assert tokens.identify(None) is None


def test_running_out_of_files_revokes_nothing(path, monkeypatch):
    token = token_file.add(path, "pilot", "operator").encode()
    tokens, tries = Tokens(path), []

    def full(*_):
        tries.append(1)
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(tokens, "_path", SimpleNamespace(open=full))
    with tokens.watching():
        eventually(lambda: len(tries) > 1)
    assert tokens.identify(token).name == "pilot"


@pytest.mark.parametrize("value", ["", "secret", "a secret with spaces in it"])
def test_a_weak_token_in_the_environment_is_refused_unquoted(value):
    with pytest.raises(InputError, match="REFLECTRA_OPERATOR_TOKEN must be") as caught:
        Tokens(None, {"REFLECTRA_OPERATOR_TOKEN": value})
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--host", "0.0.0.0"], "`reflectra token add NAME`"),
        (["--host", "::"], "`reflectra token add NAME`"),
        (["--allow-host", "bench.example.org"], "`reflectra token add NAME`"),
        (["--tokens", "no such.json"], "`reflectra token add NAME --tokens 'no such.json'`"),
        (["--allow-host", "*"], "wildcard"),
        (["--host", "a..b"], "neither an address"),
        (["--broker", "mqtt://127.0.0.1", "--broker-ca", "ca.pem"], "need --broker mqtts://"),
    ],
)
def test_serve_refuses_before_it_listens_or_writes(run, no_listening, tmp_path, options, words):
    result = run("serve", *options, "--data", tmp_path / "data")
    assert (result.status, words in result.err) == (2, True), result.err
    assert not (tmp_path / "data").exists()


def test_with_a_token_serve_goes_beyond_loopback_and_warns_without_tls(
    no_listening, tmp_path, path, pems, caplog
):
    token_file.add(path, "pilot", "operator")
    for tls in [{"tls_cert": pems.server, "tls_key": pems.server_key}, {}]:
        with pytest.raises(WouldListen, match=r"0\.0\.0\.0"):
            serve.serve(host="0.0.0.0", data=tmp_path / "data", tokens=path, **tls)
        assert ("no --tls-cert" in caplog.text) == (not tls)


@pytest.mark.parametrize(("host", "address"), [("localhost", "127.0.0.1"), ("[::1]", "::1")])
def test_loopback_has_several_names(host, address):
    assert resolve(host) == address
    assert is_loopback(address)
    try:
        listener = listen(0, address)
    except OSError:
        pytest.skip("this machine has no IPv6")
    with listener, socket.create_connection(listener.getsockname()[:2]):
        assert host_of(listener) == address
