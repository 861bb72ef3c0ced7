"""TLS contexts from users' files, with errors that name the option and the cause."""

import ssl
from pathlib import Path
from typing import NoReturn

from reflectra_synthesis.errors import InputError


def server_context(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if not (cert or key):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    _load_certificate(context, cert, key, "--tls")
    return context


def broker_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """It checks the broker's certificate and name, against `ca` or else the system's list."""
    context = _context_trusting(ca, "--broker-ca") if ca else ssl.create_default_context()
    if cert or key:
        _load_certificate(context, cert, key, "--broker")
    return context


def _context_trusting(path: Path, option: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=path)
    except ssl.SSLError:
        raise InputError(f"{option} {path} holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"{option} {path} cannot be read ({error.strerror})") from None


def _load_certificate(
    context: ssl.SSLContext, cert: Path | None, key: Path | None, stem: str
) -> None:
    if cert is None:
        raise InputError(f"{stem}-key needs its certificate, in {stem}-cert")
    _context_trusting(cert, f"{stem}-cert")
    place = f"{stem}-key {key}" if key else f"{stem}-cert {cert}"

    def refuse_passphrase() -> NoReturn:  # OpenSSL would wait for it at the terminal.
        raise InputError(f"{place} has a passphrase: write a copy without, with `openssl pkey`")

    try:
        context.load_cert_chain(cert, key, refuse_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"{place} is not the key of the certificate in {cert}") from None
        if error.reason and error.reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            raise InputError(f"{stem}-cert {cert} is too weak ({error.reason})") from None
        advice = "" if key else f": give it in {stem}-key"
        raise InputError(f"{place} holds no private key in PEM form{advice}") from None
    except OSError as error:
        raise InputError(f"{place} cannot be read ({error.strerror})") from None
