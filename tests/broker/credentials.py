"""Certificates and users for a broker's secure listeners, made afresh with OpenSSL."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.broker.server import HOST

USER, PASSWORD, KEY_PASSWORD = "risk", "correct-horse-7", "battery-staple-9"
RESTRICTED = "restricted"
"""A user who may do only what a test grants."""
SCOPE = "kafka"


@dataclass(frozen=True)
class Credentials:
    """`<name>.pem` and `<name>.key` for `authority`, the `broker` and `client` it signed, and a `stranger`."""

    directory: Path

    def __post_init__(self):
        signed = ["-CA", "authority.pem", "-CAkey", "authority.key", "-addext", "basicConstraints=CA:FALSE"]
        self._issue("authority", "-nodes", "-addext", "keyUsage=keyCertSign")
        self._issue("stranger", "-nodes")
        self._issue("broker", "-nodes", *signed, "-addext", f"subjectAltName=IP:{HOST}")
        self._issue("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
        self.file("store.pem").write_text(self.file("broker.key").read_text() + self.file("broker.pem").read_text())

    def file(self, name):
        return self.directory / name

    def broker_options(self):
        """SASL_SSL with PLAIN, SCRAM and unsigned OAuth tokens, SSL with client certificates, and ACLs."""
        module = "org.apache.kafka.common.security.{}LoginModule required {};".format
        passwords = f'user_{USER}="{PASSWORD}" user_{RESTRICTED}="{PASSWORD}"'
        tokens = f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}"'
        properties = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{USER};User:CN=client",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.file("store.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.file("authority.pem"),
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": module("plain.Plain", passwords),
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": module("oauthbearer.OAuthBearer", tokens),
            # With this set, a session ends when its token does.
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": module("scram.Scram", ""),
        }
        users = ["--add-scram", f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"]
        return {"listeners": ["SASL_SSL", "SSL"], "properties": properties, "format_options": users}

    def _issue(self, name, *options):
        request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-days", "2"]
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*request, *files, *options], cwd=self.directory, check=True, capture_output=True)
