"""TLS and SASL as options of a client. No message here holds a secret."""

import ssl
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from connectors.errors import InputError
from connectors.kafka.settings import KafkaSettings


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    """Files are read anew for each client, so a rotated certificate or password is picked up."""
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.tls:
        options["ssl_context"] = _context(settings)
    if settings.sasl:
        if not (password := _secret(settings.password, settings.password_file)):
            raise InputError("SASL needs a password: set TAILWATCH_KAFKA__PASSWORD, or `kafka.password_file`")
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.username
        options["sasl_plain_password"] = password
    return options


def _context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot load `kafka.ca_file` {settings.ca_file}: {error.strerror}") from None
    if settings.certificate_file:
        # With no password at all, OpenSSL would ask for one on the terminal.
        password = _secret(settings.key_password, settings.key_password_file)
        try:
            context.load_cert_chain(settings.certificate_file, settings.key_file, password)
        except OSError as error:
            unreadable = "they must be PEM, belong together, and have the right `kafka.key_password`"
            raise InputError(
                f"cannot load the client certificate {settings.certificate_file} and its key: "
                f"{unreadable if isinstance(error, ssl.SSLError) else error.strerror}"
            ) from None
    return context


def _secret(value: SecretStr | None, file: Path | None) -> str:
    if file is None:
        return value.get_secret_value() if value else ""
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the password in {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the password in {file} is not UTF-8") from None
