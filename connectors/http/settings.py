"""The `[http]` section."""

from pathlib import Path
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from connectors.settings import Settings


def split_address(text: str) -> tuple[str, int]:
    """The host and port of "127.0.0.1:9464" or "[::1]:9464"."""
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and int(port) <= 65535):
        raise ValueError(f'{text!r} is not an address: write HOST:PORT, like "127.0.0.1:9464"')
    return host.removeprefix("[").removesuffix("]"), int(port)


class HttpSettings(Settings):
    listen: str = "127.0.0.1:9464"
    """HOST:PORT. Port 0 takes any free port."""
    certificate_file: Path | None = None
    """A PEM certificate chain. With it the server speaks HTTPS only."""
    key_file: Path | None = None
    """Its private key, where that is not in the same file."""
    token: SecretStr | None = None
    """Asked of every request but the probes. Set it from the environment, as TAILWATCH_HTTP__TOKEN."""
    token_file: Path | None = None
    """A file that holds the token."""

    @field_validator("listen")
    @classmethod
    def _is_address(cls, text: str) -> str:
        split_address(text)
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.token is not None and self.token_file:
            raise ValueError("give either `token` or `token_file`")
        if self.key_file and not self.certificate_file:
            raise ValueError("`key_file` needs `certificate_file`")
        return self
