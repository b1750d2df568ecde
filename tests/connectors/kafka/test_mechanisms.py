"""botocore is always a stub here: the real one would look for credentials on the network."""

import json
import sys
from types import SimpleNamespace

import pytest
from kafka.errors import KafkaConnectionError
from kafka.net.sasl import get_sasl_mechanism

from connectors.errors import InputError
from connectors.kafka.client import oauth
from connectors.kafka.client.security import security_options
from connectors.kafka.settings import KafkaSettings
from tests.broker.credentials import PASSWORD, USER
from tests.broker.services import TokenEndpoint, serving

SASL = {"security_protocol": "SASL_SSL"}
OAUTH = SASL | {"sasl_mechanism": "OAUTHBEARER"}
IAM = SASL | {"sasl_mechanism": "AWS_MSK_IAM"}
URL = "https://127.0.0.1:8443"


def test_a_token_is_shared_renewed_before_it_ends_and_kept_while_the_endpoint_is_down(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(oauth, "time", clock)
    with serving(TokenEndpoint(lifetime=100)) as endpoint:
        client = {"oauth_client_id": USER, "oauth_client_secret": PASSWORD, "oauth_scope": "renewal"}
        settings, tokens = KafkaSettings(**OAUTH, **client, oauth_token_url=endpoint.url), {}
        for now in (0, 70, 80, 160, 179):
            endpoint.failure = (503, "") if now > 80 else None
            tokens[now] = oauth.TokenProvider(settings).token()
        assert tokens[0] == tokens[70] != tokens[80] == tokens[160] == tokens[179]
        now = 181
        with pytest.raises(KafkaConnectionError, match="status 503"):
            security_options(settings)


def test_iam_signs_with_what_botocore_finds_and_names_what_it_does_not(monkeypatch):
    keys = SimpleNamespace(access_key="FAKEKEY", secret_key="fake-horse", token=None)
    region, found = "eu-west-1", SimpleNamespace(get_frozen_credentials=lambda: keys)
    session = SimpleNamespace(get_config_variable=lambda _: region, get_credentials=lambda: found)
    monkeypatch.setitem(sys.modules, "botocore", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "botocore.session", SimpleNamespace(Session=lambda: session))
    options = security_options(KafkaSettings(**IAM))
    message = json.loads(get_sasl_mechanism(options["sasl_mechanism"])(host="127.0.0.1", **options).auth_bytes())
    assert message["x-amz-credential"].split("/")[::2] == ["FAKEKEY", "eu-west-1", "aws4_request"]
    found = None
    with pytest.raises(InputError, match="found no credentials"):
        security_options(KafkaSettings(**IAM))
    region = None
    with pytest.raises(InputError, match="AWS_DEFAULT_REGION"):
        security_options(KafkaSettings(**IAM))


@pytest.mark.parametrize(
    ("mechanism", "module", "extra"), [("AWS_MSK_IAM", "botocore.session", "aws"), ("GSSAPI", "gssapi", "kerberos")]
)
def test_a_missing_library_names_its_extra(monkeypatch, mechanism, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"tailwatch\[{extra}\]"):
        security_options(KafkaSettings(**SASL, sasl_mechanism=mechanism))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"oauth_token": "horse"}, "needs `security_protocol`"),
        (OAUTH | {"password": "horse"}, "`password` needs another `sasl_mechanism`"),
        (OAUTH | {"oauth_client_secret": "horse"}, "needs `oauth_token_url`"),
        (OAUTH | {"oauth_token_url": URL}, "needs `oauth_client_id`"),
        (OAUTH | {"oauth_token": "horse", "oauth_token_file": "token"}, "give either"),
        (IAM | {"security_protocol": "SASL_PLAINTEXT"}, "SASL_SSL"),
        ({"schema_registry": "https://risk:horse@127.0.0.1"}, "keys of their own"),
        ({"schema_registry": "127.0.0.1:8081"}, "write a URL"),
        ({"schema_registry_token": "horse"}, "needs `schema_registry`"),
        ({"schema_registry": URL, "schema_registry_password": "horse"}, "needs `schema_registry_username`"),
        ({"schema_registry": "http://127.0.0.1", "schema_registry_ca_file": "ca.pem"}, "needs an https URL"),
    ],
)
def test_a_key_that_would_be_ignored_or_shown_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        KafkaSettings(**keys)
    assert "horse" not in str(refusal.value)
