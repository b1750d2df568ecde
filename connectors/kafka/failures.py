"""Tells the failures that a person must mend from those that may pass."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from connectors.errors import InputError
from connectors.kafka.settings import KafkaSettings

# The alerts with which a broker turns a client's certificate away, as OpenSSL spells them.
_CERTIFICATE_ALERTS = ("BAD_CERTIFICATE", "CERTIFICATE_REQUIRED", "CERTIFICATE_UNKNOWN", "UNKNOWN_CA", "_EXPIRED")


class ConnectionLog(logging.Handler):
    """Keeps why a connection last failed: kafka-python logs that, and then raises a bare timeout."""

    cause = "no answer"

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg == "Connection failed: %s" and isinstance(record.args, tuple):
            self.cause = str(record.args[0]).replace("KafkaConnectionError: ", "")


CONNECTIONS = ConnectionLog()
# Left to itself the library logs hundreds of lines a second while a broker is away.
logging.getLogger("kafka").addHandler(CONNECTIONS)
logging.getLogger("kafka").propagate = False


def check_tls(cause: str, settings: KafkaSettings) -> None:
    """Raise if this cause of a failed connection is one that trying again will not cure."""
    broker = f"Kafka at {settings.bootstrap_servers}"
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        raise InputError(f"the certificate of {broker} is not trusted; check `kafka.ca_file` and the host: {cause}")
    if any(alert in cause for alert in _CERTIFICATE_ALERTS):
        raise InputError(f"{broker} wants a client certificate that it trusts; check `kafka.certificate_file`: {cause}")


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Turn refusals into `InputError`. Any other `KafkaError` goes through."""
    try:
        yield
    except errors.KafkaError as error:
        # A producer that has failed once wraps that failure in each later error.
        cause = next((each for each in error.args if isinstance(each, errors.KafkaError)), error)
        if advice := _advice(cause, settings):
            raise InputError(f"{advice} ({cause})") from None
        raise


@contextmanager
def required(settings: KafkaSettings) -> Iterator[None]:
    """Turn every failure into `InputError`: for the start of a command, when there is nothing to fall back on."""
    try:
        with explained(settings):
            yield
    except errors.KafkaError as error:
        detail = str(error).removeprefix(f"{type(error).__name__}: ")
        raise InputError(f"Kafka at {settings.bootstrap_servers} cannot be used: {detail}") from None


def _advice(error: Exception, settings: KafkaSettings) -> str | None:
    match error:
        case errors.SaslAuthenticationFailedError():
            return f"Kafka refused the user name {settings.username!r} or its password"
        case errors.UnsupportedSaslMechanismError() | errors.IllegalSaslStateError():
            return "this listener does not take that `kafka.sasl_mechanism`"
        case errors.AuthorizationError():
            return "Kafka's access rules do not allow this client something that it needs"
        case errors.MessageSizeTooLargeError() | errors.RecordListTooLargeError():
            return "a message is too large: `kafka.max_message_bytes` must hold a risk message, and suit the broker"
        case errors.InvalidSessionTimeoutError():
            return "`kafka.session_timeout` is outside the range that the broker allows"
    return None
