import base64
import gzip
import socket
import ssl
import subprocess
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import urlsplit

import pytest
from pydantic import ValidationError

from connectors.errors import InputError
from connectors.http.server import MAX_CONNECTIONS, Response, listening
from connectors.http.settings import HttpSettings
from tests.support import program

FIGURES = b"confidential " * 1000


def server(**settings):
    routes = {"/": lambda query: Response(FIGURES), "/broken": lambda query: 1 / 0}
    probes = {"/healthz": lambda query: Response(b"ok")}
    return listening(HttpSettings(**{"listen": "127.0.0.1:0", **settings}), routes, probes)


def ask(url, path="/", method="GET", tls=None, **headers):
    address = urlsplit(url).netloc
    connection = HTTPSConnection(address, context=tls, timeout=5) if tls else HTTPConnection(address, timeout=5)
    connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    response = connection.getresponse()
    return response.status, response.read()


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key -out chain"
    command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return {"certificate_file": directory / "chain", "key_file": directory / "key"}


def test_it_is_read_only_and_outlives_a_failing_route():
    with server() as url:
        assert [ask(url, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [405] * 3
        assert [ask(url, path)[0] for path in ("/../etc/passwd", "/broken")] == [404, 500]
        assert ask(url, method="HEAD") == (200, b"")
        assert gzip.decompress(ask(url, Accept_Encoding="gzip")[1]) == FIGURES
        assert all(ask(url) == (200, FIGURES) for _ in range(MAX_CONNECTIONS + 1))


def test_a_token_guards_everything_but_the_probes(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    with server(token_file=tmp_path / "token") as url:
        for wrong in ("", "Bearer", "Bearer s3cre", "Bearer s3cré", "Basic !!", "s3cret", "Digest s3cret"):
            status, body = ask(url, Authorization=wrong)
            assert status == 401
            assert b"s3cre" not in body
        assert ask(url, Authorization="Bearer s3cret") == (200, FIGURES)
        assert ask(url, Authorization=f"Basic {base64.b64encode(b'anyone:s3cret').decode()}") == (200, FIGURES)
        assert ask(url, "/healthz") == (200, b"ok")


def test_a_loopback_server_does_not_answer_to_the_name_of_a_web_site():
    with server() as url:
        assert ask(url, Host="rebound.example:9464")[0] == 403
        assert [ask(url, Host=host)[0] for host in ("localhost:9464", "[::1]:9464")] == [200, 200]


def test_tls_is_served_while_another_client_is_silent(certificate):
    trust = ssl.create_default_context(cafile=certificate["certificate_file"])
    with server(**certificate) as url, socket.create_connection(("127.0.0.1", urlsplit(url).port)):
        assert url.startswith("https://")
        assert ask(url, tls=trust) == (200, FIGURES)
        with pytest.raises(ConnectionError):
            ask(url)


def test_a_busy_port_is_named():
    with server() as url:
        address = urlsplit(url).netloc
        with pytest.raises(InputError, match=f"{address}: the port is in use"), server(listen=address):
            pass


def test_unusable_secrets_are_refused_at_the_start(tmp_path, certificate):
    for settings, cause in [
        ({"token": " "}, "token is empty"),
        ({"token_file": tmp_path / "absent"}, "No such file"),
        ({"certificate_file": tmp_path / "absent"}, "No such file"),
        ({"certificate_file": certificate["certificate_file"]}, "with its own private key"),
    ]:
        with pytest.raises(InputError, match=cause), server(**settings):
            pass


@pytest.mark.parametrize("address", ["9464", ":9464", "localhost", "localhost:http", "localhost:70000"])
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(ValidationError, match="write HOST:PORT"):
        HttpSettings(listen=address)
