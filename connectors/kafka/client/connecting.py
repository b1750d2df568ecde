"""A client's connections, with what kafka-python lacks: the cause of a failure, and a way past a broker that hangs."""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar

from kafka import KafkaConsumer
from kafka.errors import KafkaConnectionError, KafkaError, KafkaTimeoutError, NodeNotReadyError, UnknownBrokerIdError
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.metadata import MetadataRequest

from connectors.kafka.client.failures import refusal
from connectors.kafka.client.security import security_options
from connectors.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

# Left to itself the library logs hundreds of lines a second while a broker is away.
logging.getLogger("kafka").setLevel(logging.CRITICAL)

Client = TypeVar("Client")

ASK_MS = 2000
"""After so long without an answer, a question may have gone to a broker that has failed, and is asked again."""

_RECEIVE_BYTES = 1 << 20

_failed_at: dict[tuple[str, int], float] = {}
"""When each bootstrap server last failed a client of this process."""


class _Connections(KafkaConnectionManager):
    def __init__(self, settings: KafkaSettings, network: NetworkSelector, **options: Any) -> None:
        super().__init__(network, **options)
        self.cause = ""
        self._settings = settings
        self._refusal: Exception | None = None
        self._attempts = 0
        self._watch_later()

    def get_connection(self, node_id: Any, **options: Any) -> Any:
        if self.bootstrapped:
            return super().get_connection(node_id, **options)
        if self._refusal:
            raise self._refusal
        servers = {server.node_id: (server.host, server.port) for server in self.cluster.bootstrap_brokers()}
        if len(servers) > 1 and node_id in servers and node_id not in self._conns:
            # The library picks one at random and gives it all the time there is.
            if _failed_at.get(servers[node_id], 0) > min(_failed_at.get(each, 0) for each in servers.values()):
                raise NodeNotReadyError(node_id)
            share = ASK_MS * 2 ** min(self._attempts // len(servers), 8)
            options["timeout_ms"] = min(options.get("timeout_ms") or share, share)
            connection = super().get_connection(node_id, **options)
            connection.init_future.add_errback(lambda _: _failed_at.update({servers[node_id]: time.monotonic()}))
            self._attempts += 1
        else:
            connection = super().get_connection(node_id, **options)
        connection.init_future.add_errback(self._failed)
        return connection

    async def _build_transport(self, node: Any, timeout_at: float | None = None) -> Any:
        """The library receives 4 KiB at a time, and after each piece waits its turn for the interpreter lock."""
        transport = await super()._build_transport(node, timeout_at)
        wide = SimpleNamespace(recv=lambda _: transport._sock.recv(_RECEIVE_BYTES))
        transport._sock_recv = partial(type(transport)._sock_recv, SimpleNamespace(_sock=wide))
        return transport

    async def describe(self, topics: Collection[str], timeout_ms: float) -> Any:
        request = MetadataRequest(
            topics=[MetadataRequest.MetadataRequestTopic(name=name) for name in topics],
            allow_auto_topic_creation=False,
            include_cluster_authorized_operations=False,
            include_topic_authorized_operations=False,
        )
        return await self.wait_for(self.send(request), timeout_ms)

    def least_loaded_node(self) -> Any:
        """The library takes a connection that has never been answered for one that has nothing to do."""
        unanswered = {node for node, connection in self._conns.copy().items() if self._is_silent(connection)}
        chosen = super().least_loaded_node()
        if chosen not in unanswered and (chosen is None or chosen in self._conns):
            return chosen
        others = (broker.node_id for broker in self.cluster.brokers() if broker.node_id not in unanswered)
        ready = [node for node in others if not self.connection_delay(node)]
        return chosen if chosen in ready or not ready else ready[0]

    def _is_silent(self, connection: Any) -> bool:
        sent = [request[2] for request in list(connection.in_flight_requests)]
        return not connection.init_future.is_done or (bool(sent) and time.monotonic() - min(sent) > ASK_MS / 1000)

    def _watch_later(self) -> None:
        if not self.closed:
            self._net.call_later(1.0, self._watch)

    async def _watch(self) -> None:
        """Hang up on a silent broker once the cluster has given it up, so that its requests go to its successor."""
        with suppress(KafkaError):
            if self.bootstrapped and (silent := [each for each in self._conns.values() if self._is_silent(each)]):
                alive = {(broker.host, broker.port) for broker in (await self.describe((), ASK_MS / 2)).brokers}
                for connection in silent:
                    node = self.cluster.broker_metadata(connection.node_id)
                    if alive and (node is None or (node.host, node.port) not in alive):
                        connection.close(KafkaConnectionError(f"broker {connection.node_id} has left the cluster"))
        self._watch_later()

    def _failed(self, error: Exception) -> None:
        self._refusal = self._refusal or refusal(error, self._settings)
        if not self.cause:
            self.cause = str(error).replace("KafkaConnectionError: ", "")
            if not self._refusal:
                log.warning("waiting for Kafka at %s: %s", self._settings.bootstrap_servers, self.cause)


class _Network(KafkaNetClient):
    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """The producer expects False from a broker that is away. Given an error, it forgets its request."""
        try:
            return super().await_ready(node_id, timeout_ms)
        except (KafkaConnectionError, UnknownBrokerIdError):
            self.poll(timeout_ms=50)
            return False


def describe_topics(consumer: KafkaConsumer, topics: Collection[str], timeout_ms: float) -> Any:
    """A broker's `MetadataResponse`."""
    connections = consumer._client._manager
    return connections.run(connections.describe, topics, timeout_ms)


def connect(kind: Callable[..., Client], settings: KafkaSettings, options: dict[str, Any]) -> Client:
    """A consumer, producer or admin client that has reached a broker."""
    made: list[tuple[KafkaNetClient, _Connections]] = []

    def network_client(**configuration: Any) -> KafkaNetClient:
        network = NetworkSelector(**configuration)
        connections = _Connections(settings, network, **configuration)
        made.append((_Network(network, connections), connections))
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
