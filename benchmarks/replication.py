"""What start-up and `check --connect` say of replication, on three brokers.

python -m benchmarks.replication
"""

from tests.broker.server import running_cluster
from tests.broker.site import temporary_site
from tests.support import tailwatch


def main() -> None:
    with running_cluster() as brokers:
        for replicas in (1, 3):
            with temporary_site(brokers[1]) as site:
                site.configure(replication_factor=replicas).create_topics()
                shown = tailwatch("check", site.path, "--connect").stdout
                print(f"replication_factor = {replicas}\n{shown}", flush=True)
                assert ("only one replica" in shown) == (replicas == 1)
                assert "cannot tell" not in shown


if __name__ == "__main__":
    main()
