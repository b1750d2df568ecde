"""The `[kafka]` section."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from connectors.kafka.timing import TimingSettings

Role = Literal["ticks", "events", "risk", "covariance", "realized", "rejected", "live", "limits"]

_TLS_KEYS = ("ca_file", "certificate_file", "key_file", "key_password", "key_password_file")
_PASSWORD_KEYS = ("username", "password", "password_file")
_GRANT_KEYS = (
    "oauth_client_id",
    "oauth_client_secret",
    "oauth_client_secret_file",
    "oauth_scope",
    "oauth_audience",
    "oauth_ca_file",
)
_TOKEN_KEYS = ("oauth_token", "oauth_token_file")
_MECHANISM_KEYS = {
    "PLAIN": _PASSWORD_KEYS,
    "SCRAM-SHA-256": _PASSWORD_KEYS,
    "SCRAM-SHA-512": _PASSWORD_KEYS,
    "OAUTHBEARER": ("oauth_token_url", *_GRANT_KEYS, *_TOKEN_KEYS, "oauth_extensions"),
    "AWS_MSK_IAM": (),
    "GSSAPI": ("kerberos_service_name", "kerberos_host_name"),
}
_SASL_KEYS = ("sasl_mechanism", *(key for keys in _MECHANISM_KEYS.values() for key in keys))


def checked_topic(name: str, longest: int = 249) -> str:
    if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{longest}}}", name):
        raise ValueError(f"{name!r} cannot name a topic: use up to {longest} letters, digits, '.', '_' and '-'")
    return name


class KafkaSettings(TimingSettings):
    bootstrap_servers: str = "127.0.0.1:9092"
    """HOST:PORT, or several with commas between."""
    topic_prefix: str = "tailwatch"
    """Also the name of the consumer group, and the start of each transactional id."""
    topics: dict[Role, str] = {}
    """Names in place of `<prefix>.<role>`."""
    create_topics: bool = True
    """Whether missing topics are created. If not, a missing one is an error."""
    tick_partitions: int = Field(4, ge=1, le=1000)
    """For a tick topic that has to be created."""
    replication_factor: int | None = Field(None, ge=1, le=100)
    """For any topic that has to be created. By default the broker's."""
    max_message_bytes: int = Field(1_000_000, ge=16_384, le=32 << 20)
    """State and matrices are split to stay below this."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """Whether the connection has TLS, SASL, both or neither."""
    ca_file: Path | None = None
    """PEM certificates to trust in place of the system's."""
    certificate_file: Path | None = None
    """A PEM client certificate."""
    key_file: Path | None = None
    """Its private key, where that is not in the same file."""
    key_password: SecretStr | None = None
    """For an encrypted key."""
    key_password_file: Path | None = None
    """A file that holds `key_password`."""
    sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"] | None
    ) = None
    """How to authenticate, under SASL."""
    username: str | None = None
    """For PLAIN and SCRAM."""
    password: SecretStr | None = None
    """For PLAIN and SCRAM."""
    password_file: Path | None = None
    """A file that holds `password`."""
    oauth_token_url: str | None = None
    """The endpoint that gives a token for `oauth_client_id` and its secret."""
    oauth_client_id: str | None = None
    """Sent to the endpoint by HTTP Basic authentication."""
    oauth_client_secret: SecretStr | None = None
    """Sent with it."""
    oauth_client_secret_file: Path | None = None
    """A file that holds `oauth_client_secret`."""
    oauth_scope: str | None = None
    """Sent to the endpoint, if given."""
    oauth_audience: str | None = None
    """Sent to the endpoint, if given."""
    oauth_ca_file: Path | None = None
    """PEM certificates to trust for the endpoint, in place of the system's."""
    oauth_token: SecretStr | None = None
    """A token, in place of an endpoint."""
    oauth_token_file: Path | None = None
    """A file that holds it. It is read at each authentication, so another program can renew it."""
    oauth_extensions: dict[str, str] | None = None
    """Sent to the broker beside the token."""
    kerberos_service_name: str | None = None
    """The first part of the brokers' principals; "kafka" if not given."""
    kerberos_host_name: str | None = None
    """The second part, where it is not each broker's own host name."""

    schema_registry: str | None = None
    """The URL of a registry with Confluent's API, or several with commas between. Turns on Avro and Protobuf."""
    schema_registry_username: str | None = None
    """For HTTP Basic authentication, as with an API key."""
    schema_registry_password: SecretStr | None = None
    """Sent with it."""
    schema_registry_password_file: Path | None = None
    """A file that holds `schema_registry_password`."""
    schema_registry_token: SecretStr | None = None
    """A bearer token, in place of a user name."""
    schema_registry_token_file: Path | None = None
    """A file that holds it. It is read at each request."""
    schema_registry_ca_file: Path | None = None
    """As `ca_file`, for a registry with an https URL."""
    schema_registry_certificate_file: Path | None = None
    """As `certificate_file`."""
    schema_registry_key_file: Path | None = None
    """As `key_file`."""
    schema_registry_key_password: SecretStr | None = None
    """As `key_password`."""
    schema_registry_key_password_file: Path | None = None
    """As `key_password_file`."""

    @property
    def tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, value: object) -> str:
        addresses = [str(each).strip() for each in (value if isinstance(value, list) else str(value).split(","))]
        matches = [re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", address) for address in addresses]
        # The text is not echoed: someone may have written a URL with a password in it.
        if not matches or not all(match and 0 < int(match[1]) < 65536 for match in matches):
            raise ValueError('write HOST:PORT, or several with commas between, like "127.0.0.1:9092"')
        return ",".join(addresses)

    @field_validator("topic_prefix")
    @classmethod
    def _prefix(cls, prefix: str) -> str:
        return checked_topic(prefix, longest=100)

    @field_validator("topics")
    @classmethod
    def _topics(cls, topics: dict[Role, str]) -> dict[Role, str]:
        return {role: checked_topic(name) for role, name in topics.items()}

    @field_validator("schema_registry")
    @classmethod
    def _registry_urls(cls, urls: str | None) -> str | None:
        return urls if urls is None else ",".join(_checked_url(url).rstrip("/") for url in urls.split(","))

    @field_validator("oauth_token_url")
    @classmethod
    def _token_url(cls, url: str | None) -> str | None:
        return url if url is None else _checked_url(url)

    @model_validator(mode="after")
    def _consistent_security(self) -> Self:
        # Ignoring these would leave a connection open that its owner believes to be protected.
        self._only_if(self.tls, _TLS_KEYS, '`security_protocol` to be "SSL" or "SASL_SSL"')
        self._only_if(self.sasl, _SASL_KEYS, '`security_protocol` to be "SASL_PLAINTEXT" or "SASL_SSL"')
        for key, value in self:
            if isinstance(value, SecretStr) and getattr(self, f"{key}_file"):
                raise ValueError(f"give either `{key}` or `{key}_file`")
        self._only_if(self.certificate_file, ["key_file"], "`certificate_file`")
        if self.sasl:
            self._check_mechanism()
        self._check_registry()
        return self

    def _check_mechanism(self) -> None:
        mechanism = self.sasl_mechanism
        if not mechanism or (_MECHANISM_KEYS[mechanism] == _PASSWORD_KEYS and not self.username):
            raise ValueError("SASL needs `sasl_mechanism` and `username`")
        for other, keys in _MECHANISM_KEYS.items():
            self._only_if(keys == _MECHANISM_KEYS[mechanism], keys, f'another `sasl_mechanism`, such as "{other}"')
        self._only_if(self.oauth_token_url, _GRANT_KEYS, "`oauth_token_url`")
        self._only_if(self.oauth_client_id, ["oauth_token_url"], "`oauth_client_id`")
        self._only_if(not self.oauth_token_url, _TOKEN_KEYS, "`oauth_token_url` to be left out")
        self._only_if(str(self.oauth_token_url).startswith("https"), ["oauth_ca_file"], "an https URL")
        if mechanism == "AWS_MSK_IAM" and not self.tls:
            raise ValueError('AWS_MSK_IAM needs `security_protocol` to be "SASL_SSL"')

    def _check_registry(self) -> None:
        def keys(*names: str) -> list[str]:
            return [f"schema_registry_{name}" for name in names]

        urls, user = self.schema_registry or "", self.schema_registry_username
        self._only_if(urls, keys(*_TLS_KEYS, *_PASSWORD_KEYS, "token", "token_file"), "`schema_registry`")
        self._only_if("http://" not in urls, keys(*_TLS_KEYS), "an https URL")
        self._only_if(self.schema_registry_certificate_file, keys("key_file"), "`schema_registry_certificate_file`")
        self._only_if(user, keys("password", "password_file"), "`schema_registry_username`")
        self._only_if(not user, keys("token", "token_file"), "`schema_registry_username` to be left out")

    def _only_if(self, condition: object, keys: Iterable[str], needs: str) -> None:
        if not condition and (given := [key for key in keys if getattr(self, key) is not None]):
            raise ValueError(f"`{given[0]}` needs {needs}")


def _checked_url(url: str) -> str:
    """A URL is shown in logs, so it may hold no password and no query. Nor is it echoed here."""
    if not re.fullmatch(r"https?://(?:[\w.-]+|\[[\w:.%]+\])(?::\d{1,5})?(?:/[\w./~%:+-]*)?", url.strip(), re.ASCII):
        raise ValueError('write a URL like "https://example.com:8081"; a user name and a secret have keys of their own')
    return url.strip()
