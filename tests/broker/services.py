"""Small stand-ins, on loopback, for the services beside a cluster: a schema registry and a token endpoint."""

import base64
import json
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote

from tests.broker.credentials import PASSWORD, USER
from tests.broker.server import HOST

BASIC = "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()


@contextmanager
def serving(service, credentials=None, client_certificate=False):
    """Gives the service its `url`, which is https if there are credentials."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            service.requests.append(self.path)
            status, answer = service.failure or service.answer(self.path, self.headers.get("Authorization"), form)
            self.send_response(status)
            self.send_header("Location", f"{service.url}/elsewhere")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        if credentials:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=credentials.file("authority.pem"))
            context.load_cert_chain(credentials.file("store.pem"))
            context.verify_mode = ssl.CERT_REQUIRED if client_certificate else ssl.CERT_NONE
            server.socket = context.wrap_socket(server.socket, server_side=True)
        service.url = f"{'https' if credentials else 'http'}://{HOST}:{server.server_port}"
        service.requests, service.failure = [], None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield service
        finally:
            server.shutdown()


class Registry:
    def __init__(self, authorization=None):
        self.schemas, self._authorization = {}, authorization

    def add(self, schema, kind="AVRO", subject=None, references=()):
        """Gives the prefix of a message that has this schema. A reference is named as its subject is."""
        number = sum(path.startswith("/schemas/ids") for path in self.schemas) + 1
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        entry |= {} if kind == "AVRO" else {"schemaType": kind}
        entry["references"] = [{"name": name, "subject": name, "version": 1} for name in references]
        self.schemas[f"/schemas/ids/{number}"] = self.schemas[f"/subjects/{subject}/versions/1"] = entry
        return b"\0" + number.to_bytes(4)

    def answer(self, path, authorization, form):
        path = unquote(path.partition("?")[0])
        if authorization != self._authorization:
            return 401, {"error_code": 401}
        if path == "/subjects":
            return 200, list(self.schemas)
        if path in self.schemas:
            return 200, self.schemas[path]
        return 404, {"error_code": 40403 if path.startswith("/schemas/") else 404}


class TokenEndpoint:
    def __init__(self, lifetime=3600):
        self.lifetime = lifetime

    def answer(self, path, authorization, form):
        asked = parse_qs(form)
        if authorization != BASIC or asked["grant_type"] != ["client_credentials"]:
            return 401, {"error": "invalid_client", "error_description": f"{authorization} is wrong"}
        return 200, {"access_token": token(asked["scope"][0], self.lifetime), "expires_in": self.lifetime}


def token(scope, lifetime=3600):
    """An unsigned JWT, which is what a broker takes when it is given no keys."""
    parts = [{"alg": "none"}, {"sub": USER, "scope": scope, "iat": time.time() - 1, "exp": time.time() + lifetime}]
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)
