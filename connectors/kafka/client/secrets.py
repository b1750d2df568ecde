"""Passwords, tokens and certificates, from where the settings say that they are. No message here holds a secret."""

import ssl

from connectors.errors import InputError
from connectors.kafka.settings import KafkaSettings


def secret(settings: KafkaSettings, key: str) -> str:
    """The value of `key`, or the content of the file that `<key>_file` names; empty if there is neither."""
    if (file := getattr(settings, f"{key}_file")) is None:
        return value.get_secret_value() if (value := getattr(settings, key)) else ""
    kind = key.rpartition("_")[2]
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the {kind} in {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the {kind} in {file} is not UTF-8") from None


def tls_context(settings: KafkaSettings, prefix: str = "") -> ssl.SSLContext:
    """From `ca_file`, `certificate_file`, `key_file` and `key_password`, each with this prefix."""
    authority = getattr(settings, f"{prefix}ca_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"cannot load `kafka.{prefix}ca_file` {authority}: {error.strerror}") from None
    if certificate := getattr(settings, f"{prefix}certificate_file", None):
        # With no password at all, OpenSSL would ask for one on the terminal.
        password = secret(settings, f"{prefix}key_password")
        try:
            context.load_cert_chain(certificate, getattr(settings, f"{prefix}key_file"), password)
        except OSError as error:
            unreadable = f"they must be PEM, belong together, and have the right `kafka.{prefix}key_password`"
            raise InputError(
                f"cannot load the client certificate {certificate} and its key: "
                f"{unreadable if isinstance(error, ssl.SSLError) else error.strerror}"
            ) from None
    return context
