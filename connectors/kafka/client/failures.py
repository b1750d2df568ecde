"""Tells the failures that a person must mend from those that may pass."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from connectors.errors import InputError
from connectors.kafka.settings import KafkaSettings

# How OpenSSL spells the alerts with which a broker turns a client's certificate away.
_CERTIFICATE_ALERT = re.compile(r"ALERT_(BAD_CERTIFICATE|CERTIFICATE_|UNKNOWN_CA)")


def refusal(error: Exception, settings: KafkaSettings) -> InputError | None:
    """What to tell the user, if trying again will not cure this."""
    # A producer that has failed once wraps that failure in each later error.
    cause = next((each for each in error.args if isinstance(each, errors.KafkaError)), error)
    broker = f"Kafka at {settings.bootstrap_servers}"
    match cause:
        case errors.SaslAuthenticationFailedError() if settings.username is None:
            advice = f"{broker} refused the credentials for {settings.sasl_mechanism}"
        case errors.SaslAuthenticationFailedError():
            advice = f"{broker} refused the user name {settings.username!r} or its password"
        case errors.UnsupportedSaslMechanismError() | errors.IllegalSaslStateError():
            advice = f"{broker} does not take this `kafka.sasl_mechanism`"
        case errors.KafkaConnectionError() if "CERTIFICATE_VERIFY_FAILED" in str(cause):
            advice = f"the certificate of {broker} is not trusted; check `kafka.ca_file` and the host name"
        case errors.KafkaConnectionError() if _CERTIFICATE_ALERT.search(str(cause)):
            advice = f"{broker} wants a client certificate that it trusts; check `kafka.certificate_file`"
        case errors.AuthorizationError():
            advice = f"the access rules of {broker} deny this client something that it needs"
        case errors.MessageSizeTooLargeError() | errors.RecordListTooLargeError():
            advice = "a message is too large: `kafka.max_message_bytes` must hold a risk message, and suit the broker"
        case errors.InvalidSessionTimeoutError():
            advice = f"`kafka.session_timeout` is outside the range that {broker} allows"
        case _:
            return None
    return InputError(f"{advice} ({cause})")


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Turn refusals into `InputError`. Any other `KafkaError` goes through."""
    try:
        yield
    except errors.KafkaError as error:
        if refused := refusal(error, settings):
            raise refused from None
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
