"""Fetches Apache Kafka's jars with Maven, and runs nodes in KRaft mode."""

import base64
import fcntl
import hashlib
import os
import socket
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

HOST = "127.0.0.1"
CACHE = Path(__file__).parents[2] / ".cache"
POM = Path(__file__).with_name("pom.xml")
# Short runs on a small machine: the optimising compiler and a parallel collector cost more than they give.
JAVA_OPTIONS = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx512m"]
PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 300,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
}


def free_ports(count=1):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def jars(pom=POM):
    """The directory of the jars that a POM names, by default the broker's. They are fetched on first use."""
    directory = CACHE / f"kafka-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            _run(
                ["mvn", "-B", "-q", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"],
                env={"MAVEN_OPTS": JAVA_OPTIONS[0], **os.environ},
            )
            partial.rename(directory)
    return directory


def java(main_class, *arguments, log_level="warn"):
    """The command line of one of Kafka's own programs."""
    logging = f"-Dorg.slf4j.simpleLogger.defaultLogLevel={log_level}"
    return ["java", *JAVA_OPTIONS, logging, "-cp", str(jars() / "*"), main_class, *map(str, arguments)]


def _run(command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout}{result.stderr}")


class Broker:
    """A formatted node that can be started, killed and started again. Each listener is named for its protocol."""

    def __init__(self, directory, port=None, listeners=(), properties=None, format_options=(), *, ports=None):
        names = ["PLAINTEXT", *listeners, "CONTROLLER"]
        self.ports = dict(zip(names, free_ports(len(names)), strict=True)) | ({"PLAINTEXT": port} if port else {})
        self.ports |= ports or {}
        self.address = self.listener("PLAINTEXT")
        self.log = directory / "broker.log"
        self.process = None
        self._properties = directory / "server.properties"
        urls = [f"{name}://{self.listener(name)}" for name in names]
        placed = {
            "listeners": ",".join(urls),
            "advertised.listeners": ",".join(urls),
            "listener.security.protocol.map": ",".join([*(f"{n}:{n}" for n in names[:-1]), "CONTROLLER:PLAINTEXT"]),
            "controller.quorum.voters": f"1@{self.listener('CONTROLLER')}",
            "log.dirs": directory / "data",
        }
        lines = [f"{key}={value}\n" for key, value in (PROPERTIES | placed | (properties or {})).items()]
        self._properties.write_text("".join(lines))
        # The nodes of one cluster share a quorum, and so an id.
        quorum = (placed | (properties or {}))["controller.quorum.voters"]
        cluster = base64.urlsafe_b64encode(uuid.uuid5(uuid.NAMESPACE_URL, quorum).bytes).decode().rstrip("=")
        formatting = ["format", f"--cluster-id={cluster}", "--config", self._properties, *format_options]
        _run(java("kafka.tools.StorageTool", *formatting))

    def listener(self, name):
        return f"{HOST}:{self.ports[name]}"

    def start(self, timeout=180):
        with self.log.open("w") as log:
            command = java("kafka.Kafka", self._properties)
            command.insert(1, "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info")
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + timeout
        while "Kafka Server started" not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start:\n{self.log.read_text()[-4000:]}")
            time.sleep(0.1)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@contextmanager
def running_broker(**options):
    """A started broker, gone with its data at the end."""
    with TemporaryDirectory(prefix="tailwatch-kafka-") as directory:
        broker = Broker(Path(directory), **options)
        try:
            broker.start()
            yield broker
        finally:
            broker.kill()


@contextmanager
def running_cluster(size=3):
    """By node id, brokers that are also the controllers, and keep three copies of everything."""
    free = free_ports(2 * size)
    ports = {node: {"PLAINTEXT": free.pop(), "CONTROLLER": free.pop()} for node in range(1, size + 1)}
    shared = {
        "controller.quorum.voters": ",".join(f"{node}@{HOST}:{each['CONTROLLER']}" for node, each in ports.items()),
        "default.replication.factor": size,
        "offsets.topic.replication.factor": size,
        "transaction.state.log.replication.factor": size,
        "transaction.state.log.min.isr": 2,
        "min.insync.replicas": 2,
    }
    with TemporaryDirectory(prefix="tailwatch-kafka-") as directory, ExitStack() as stack:
        brokers = {}
        for node in ports:
            (own := Path(directory) / str(node)).mkdir()
            brokers[node] = Broker(own, properties=shared | {"node.id": node}, ports=ports[node])
            stack.callback(brokers[node].kill)
        with ThreadPoolExecutor(size) as threads:
            list(threads.map(Broker.start, brokers.values()))
        yield brokers
