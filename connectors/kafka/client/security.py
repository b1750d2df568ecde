"""TLS and SASL as options of a client. No message here holds a secret.

What a mechanism needs is tried before the client starts. Found wanting there, it would look like a broker that is away.
"""

import importlib
from typing import Any

from kafka.errors import KafkaConnectionError

from connectors.errors import InputError
from connectors.kafka.client.oauth import TokenProvider
from connectors.kafka.client.secrets import secret, tls_context
from connectors.kafka.settings import KafkaSettings


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    """Files are read anew for each client, so a rotated certificate or password is picked up."""
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.tls:
        options["ssl_context"] = tls_context(settings)
    if settings.sasl_mechanism:
        mechanism = {"OAUTHBEARER": _oauth, "AWS_MSK_IAM": _aws, "GSSAPI": _kerberos}.get(settings.sasl_mechanism)
        options |= {"sasl_mechanism": settings.sasl_mechanism, **(mechanism or _password)(settings)}
    return options


def _password(settings: KafkaSettings) -> dict[str, Any]:
    if not (password := secret(settings, "password")):
        raise InputError("SASL needs a password: set TAILWATCH_KAFKA__PASSWORD, or `kafka.password_file`")
    return {"sasl_plain_username": settings.username, "sasl_plain_password": password}


def _oauth(settings: KafkaSettings) -> dict[str, Any]:
    provider = TokenProvider(settings)
    provider.token()
    return {"sasl_oauth_token_provider": provider}


def _aws(settings: KafkaSettings) -> dict[str, Any]:
    session = _extra("botocore.session", "aws", settings).Session()
    try:
        region = session.get_config_variable("region")
        credentials = region and session.get_credentials()
    except Exception as error:
        raise KafkaConnectionError(f"AWS credentials cannot be had: {error}") from None
    if not region:
        raise InputError("AWS_MSK_IAM needs the cluster's region: set AWS_DEFAULT_REGION")
    if not credentials:
        raise InputError("AWS_MSK_IAM found no credentials in the environment, in a profile or from a role")
    return {}


def _kerberos(settings: KafkaSettings) -> dict[str, Any]:
    gssapi = _extra("gssapi", "kerberos", settings)
    try:
        gssapi.Credentials(usage="initiate").inquire()
    except gssapi.exceptions.GSSError as error:
        raise InputError(
            f"Kerberos has no ticket: run kinit, or set KRB5_CLIENT_KTNAME to a keytab ({error})"
        ) from None
    return {
        "sasl_kerberos_service_name": settings.kerberos_service_name or "kafka",
        "sasl_kerberos_domain_name": settings.kerberos_host_name,
    }


def _extra(module: str, extra: str, settings: KafkaSettings) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, OSError):
        raise InputError(f"{settings.sasl_mechanism} needs `pip install 'tailwatch[{extra}]'`") from None
