"""The `[kafka]` section."""

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from connectors.kafka.timing import TimingSettings

Role = Literal["ticks", "events", "risk", "covariance", "realized", "rejected", "live", "limits"]

_TLS_KEYS = ("ca_file", "certificate_file", "key_file", "key_password", "key_password_file")
_SASL_KEYS = ("sasl_mechanism", "username", "password", "password_file")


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
    tick_partitions: int = Field(4, ge=1, le=1000)
    """For a tick topic that has to be created."""
    replication_factor: int | None = Field(None, ge=1, le=100)
    """For any topic that has to be created. None leaves it to the broker."""
    max_message_bytes: int = Field(1_000_000, ge=16_384, le=32 << 20)
    """State and matrices are split to stay below this."""

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ca_file: Path | None = None
    """PEM certificates to trust in place of the system's."""
    certificate_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    key_password_file: Path | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None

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

    @model_validator(mode="after")
    def _consistent_security(self) -> Self:
        # Ignoring these would leave a connection open that its owner believes to be protected.
        for used, keys, wanted in ((self.tls, _TLS_KEYS, "SSL"), (self.sasl, _SASL_KEYS, "SASL_PLAINTEXT")):
            if not used and (given := [key for key in keys if getattr(self, key) is not None]):
                raise ValueError(f'`{given[0]}` needs `security_protocol` to be "{wanted}" or "SASL_SSL"')
        for key in ("password", "key_password"):
            if getattr(self, key) is not None and getattr(self, f"{key}_file"):
                raise ValueError(f"give either `{key}` or `{key}_file`")
        if self.key_file and not self.certificate_file:
            raise ValueError("`key_file` needs `certificate_file`")
        if self.sasl and not (self.sasl_mechanism and self.username):
            raise ValueError("SASL needs `sasl_mechanism` and `username`")
        return self
