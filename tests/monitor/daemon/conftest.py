from tests.broker.fixtures import credentials, kafka, site  # noqa: F401
