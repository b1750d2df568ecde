import os

import pytest

from connectors.errors import InputError
from tests.broker import trials
from tests.broker.credentials import KEY_PASSWORD, PASSWORD, SCOPE, USER
from tests.broker.daemons import wait_until
from tests.broker.server import HOST, free_ports
from tests.broker.services import TokenEndpoint, serving, token
from tests.broker.site import market
from tests.support import tailwatch

OAUTH = {"sasl_mechanism": "OAUTHBEARER", "username": None, "password_file": None}


@pytest.fixture
def secure(site, kafka, credentials):
    """Configures the site for a listener, with good credentials unless they are overridden."""

    def configure(protocol, **keys):
        (site.directory / "password").write_text(f"{PASSWORD}\n")
        client = {"certificate_file": "client.pem", "key_file": "client.key", "key_password": KEY_PASSWORD}
        user = {"sasl_mechanism": "SCRAM-SHA-512", "username": USER, "password_file": site.directory / "password"}
        keys = {"ca_file": "authority.pem", **(client if protocol == "SSL" else user), **keys}
        files = {key: credentials.file(name) for key, name in keys.items() if name and key.endswith("_file")}
        given = {key: value for key, value in (keys | files).items() if value}
        return site.configure(**{"bootstrap_servers": kafka.listener(protocol), "security_protocol": protocol} | given)

    return configure


@pytest.fixture
def endpoint(credentials):
    with serving(TokenEndpoint(), credentials) as endpoint:
        client = {"oauth_client_id": USER, "oauth_client_secret": PASSWORD, "oauth_scope": SCOPE}
        endpoint.keys = OAUTH | client | {"oauth_token_url": endpoint.url, "oauth_ca_file": "authority.pem"}
        yield endpoint


@pytest.mark.parametrize(("protocol", "keys"), [("SASL_SSL", {"sasl_mechanism": "PLAIN"}), ("SSL", {})])
def test_a_book_runs_over_a_secure_listener(secure, protocol, keys):
    site = secure(protocol, **keys)
    site.feed(file := site.file(market(3)))
    with site.following() as us:
        us.wait_for_close(3)
    assert site.published() == site.replayed(file)


def test_the_daemon_takes_a_scram_password_from_the_environment_and_shows_it_nowhere(secure, monkeypatch):
    site = secure("SASL_SSL")
    site.feed(site.file(market(3)))
    secure("SASL_SSL", password_file=None)
    monkeypatch.setenv("TAILWATCH_KAFKA__PASSWORD", PASSWORD)
    daemon = site.start()
    trials.wait_for_close(daemon, 3)
    secure("SASL_SSL")
    shown = [daemon.get("/")[1], daemon.get("/metrics")[1], daemon.log.read_text()]
    assert not any(PASSWORD in text for text in [*shown, *(str(record.value) for record in site.records("us"))])


def test_a_wrong_password_stops_the_daemon_with_the_cause(secure):
    site = secure("SASL_SSL", password_file=None)
    result = tailwatch("run", site.path, status=2, env=os.environ | {"TAILWATCH_KAFKA__PASSWORD": "wrong-horse-8"})
    assert f"refused the user name '{USER}' or its password" in result.stderr
    assert "wrong-horse" not in result.stderr


@pytest.mark.parametrize(
    ("protocol", "keys", "cause"),
    [
        ("SASL_SSL", {"sasl_mechanism": "PLAIN", "password_file": None, "password": "wrong-horse"}, "its password"),
        ("SASL_SSL", {"sasl_mechanism": "SCRAM-SHA-256"}, "sasl_mechanism"),
        ("SASL_SSL", {"password_file": None}, "needs a password"),
        ("SASL_SSL", {"password_file": "absent"}, "cannot read the password"),
        ("SASL_SSL", {"ca_file": "stranger.pem"}, "is not trusted"),
        ("SASL_SSL", {"ca_file": "absent.pem"}, "ca_file"),
        ("SSL", {"certificate_file": "stranger.pem", "key_file": "stranger.key"}, "wants a client certificate"),
        ("SSL", {"certificate_file": None, "key_file": None}, "wants a client certificate"),
        ("SSL", {"key_password": "wrong-horse"}, "key_password"),
    ],
)
def test_wrong_credentials_are_named(secure, protocol, keys, cause):
    site = secure(protocol, **keys)
    with pytest.raises(InputError, match=cause) as refusal:
        site.feed(site.file(market(1)))
    assert "horse" not in str(refusal.value)


def test_a_certificate_for_another_host_is_refused(secure, kafka):
    site = secure("SASL_SSL", bootstrap_servers=f"localhost:{kafka.ports['SASL_SSL']}")
    with pytest.raises(InputError, match="Hostname mismatch"):
        site.feed(site.file(market(1)))


def test_no_broker_is_an_error_that_says_where_it_looked(site):
    address = f"{HOST}:{free_ports()[0]}"
    with pytest.raises(InputError, match=f"Kafka at {address} cannot be used: no connection within 1s"):
        site.configure(bootstrap_servers=address, timeout="1s").feed(site.file(market(1)))


def test_a_book_outlives_its_oauth_tokens(secure, endpoint):
    endpoint.lifetime = 3
    site = secure("SASL_SSL", **endpoint.keys)
    with site.following() as us:
        asked = len(endpoint.requests)
        wait_until(lambda: len(endpoint.requests) >= asked + 2)
        site.feed(file := site.file(market(3)))
        us.wait_for_close(3)
    assert site.published() == site.replayed(file)


def test_a_token_in_a_file_is_read_anew_and_checked_by_the_broker(secure, tmp_path):
    site = secure("SASL_SSL", **OAUTH, oauth_token_file=tmp_path / "token")
    (tmp_path / "token").write_text(wrong := token("another"))
    with pytest.raises(InputError, match="refused") as refusal:
        site.feed(site.file(market(1)))
    assert wrong not in str(refusal.value)
    (tmp_path / "token").write_text(token(SCOPE) + "\n")
    assert site.feed(site.file(market(1)))["ticks"] == 48


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"oauth_client_secret": "wrong-horse"}, f"no token to the client '{USER}' .status 401, invalid_client"),
        ({"oauth_client_secret": None}, "needs a secret"),
        ({"oauth_ca_file": "stranger.pem"}, "token endpoint .*CERTIFICATE_VERIFY_FAILED"),
    ],
)
def test_a_token_that_cannot_be_had_is_named(secure, endpoint, keys, cause):
    site = secure("SASL_SSL", **endpoint.keys | keys)
    with pytest.raises(InputError, match=cause) as refusal:
        site.feed(site.file(market(1)))
    assert not any(word in str(refusal.value) for word in ("horse", "Basic", "`kafka.ca_file`"))
