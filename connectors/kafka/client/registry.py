"""The connection to a schema registry."""

from weakref import WeakValueDictionary

from connectors.codecs.registry import RegistryError, SchemaRegistry
from connectors.errors import InputError
from connectors.kafka.client.secrets import secret, tls_context
from connectors.kafka.client.web import ask, basic_authorization
from connectors.kafka.settings import KafkaSettings
from connectors.times import SECOND, duration

_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"

_in_use: WeakValueDictionary[int, SchemaRegistry] = WeakValueDictionary()


def schema_registry(settings: KafkaSettings) -> SchemaRegistry:
    """The partitions and books of a worker share one, and with it the schemas."""
    return _in_use.setdefault(id(settings), SchemaRegistry(lambda path: registry_get(settings, path)))


def registry_get(settings: KafkaSettings, path: str) -> tuple[int, bytes]:
    """The answer of the first of the registry's URLs that gives one."""
    urls = (settings.schema_registry or "").split(",")
    # A book that waits here for a whole `timeout` would be taken for stuck.
    timeout = duration(settings.timeout) / SECOND / 6 / len(urls)
    for url in urls:
        try:
            context = tls_context(settings, "schema_registry_") if url.startswith("https") else None
            status, body = ask(f"{url}/{path}", _headers(settings), context, timeout)
        except (OSError, InputError) as error:
            problem = f"cannot be reached: {error}"
            continue
        # A client may be allowed to read schemas, but not to list their subjects.
        if status == 401 or (status == 403 and path != "subjects"):
            problem = f"refused this client (status {status}); check `kafka.schema_registry_username` or its token"
        elif status >= 500 or status in (408, 429):
            problem = f"gave status {status}"
        else:
            return status, body
    raise RegistryError(f"the schema registry at {url} {problem}")


def _headers(settings: KafkaSettings) -> dict[str, str]:
    headers = {"Accept": _ACCEPT}
    if name := settings.schema_registry_username:
        headers["Authorization"] = basic_authorization(name, secret(settings, "schema_registry_password"))
    elif token := secret(settings, "schema_registry_token").strip():
        headers["Authorization"] = f"Bearer {token}"
    return headers
