"""Fixtures for every test that needs a broker."""

import pytest

from tests.broker.credentials import Credentials
from tests.broker.server import running_broker
from tests.broker.site import Site
from tests.support import program


@pytest.fixture(scope="session")
def credentials(tmp_path_factory):
    program("openssl")
    return Credentials(tmp_path_factory.mktemp("credentials"))


@pytest.fixture(scope="session")
def kafka(credentials):
    """One Apache Kafka for each test process."""
    program("java")
    program("mvn")
    with running_broker(**credentials.broker_options()) as broker:
        yield broker


@pytest.fixture
def site(kafka, tmp_path):
    """One cheap book, `us`, on topics of its own, until it is configured otherwise."""
    if kafka.process.poll() is not None:
        kafka.start()
    with Site(kafka.address, tmp_path) as site:
        yield site.configure()
