"""A client's first connection. kafka-python tries until its time is up and gives no cause; this keeps one."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from kafka.errors import KafkaConnectionError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from connectors.kafka.client.failures import refusal
from connectors.kafka.client.security import security_options
from connectors.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

# Left to itself the library logs hundreds of lines a second while a broker is away.
logging.getLogger("kafka").setLevel(logging.CRITICAL)

Client = TypeVar("Client")


class _Connections(KafkaConnectionManager):
    def __init__(self, settings: KafkaSettings, network: NetworkSelector, **options: Any) -> None:
        super().__init__(network, **options)
        self.cause = ""
        self._settings = settings
        self._refusal: Exception | None = None

    def get_connection(self, node_id: Any, **options: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(node_id, **options)
        if self._refusal:
            raise self._refusal
        connection = super().get_connection(node_id, **options)
        connection.init_future.add_errback(self._failed)
        return connection

    def _failed(self, error: Exception) -> None:
        self._refusal = self._refusal or refusal(error, self._settings)
        if not self.cause:
            self.cause = str(error).replace("KafkaConnectionError: ", "")
            if not self._refusal:
                log.warning("waiting for Kafka at %s: %s", self._settings.bootstrap_servers, self.cause)


def connect(kind: Callable[..., Client], settings: KafkaSettings, options: dict[str, Any]) -> Client:
    """A consumer, producer or admin client that has reached a broker."""
    made: list[tuple[KafkaNetClient, _Connections]] = []

    def network_client(**configuration: Any) -> KafkaNetClient:
        network = NetworkSelector(**configuration)
        connections = _Connections(settings, network, **configuration)
        made.append((KafkaNetClient(network, connections), connections))
        return made[0][0]

    servers, security = settings.bootstrap_servers.split(","), security_options(settings)
    try:
        return kind(bootstrap_servers=servers, kafka_client=network_client, **security, **options)
    except Exception as error:
        # A client that fails to start leaves its thread and sockets behind.
        for client, _ in made:
            client.close()
        if not isinstance(error, KafkaTimeoutError):
            raise
        raise KafkaConnectionError(
            f"no connection within {settings.timeout}: {made[0][1].cause or 'no answer'}. "
            "Check that it is running, and `kafka.bootstrap_servers` and `kafka.security_protocol`"
        ) from None
