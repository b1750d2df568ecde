"""Steps that the tests take on a few simulated ticks, and benchmarks/recovery.py on millions of real ones."""

import os
import signal
import subprocess
import time

from tests.broker.daemons import wait_until
from tests.broker.server import java


def wait_for_close(daemon, sequence, book="us", seconds=180):
    """Until the daemon has committed that close, or found it committed."""

    def reached():
        return any(event.get("book") == book and event.get("sequence", 0) >= sequence for event in daemon.events())

    daemon.wait_until(reached, seconds)


def wait_for_all(site, workers, sequence):
    """Until every book has come to that close, with whichever worker."""

    def reached():
        events = (event for worker in workers for event in worker.events())
        return {event["book"] for event in events if event.get("sequence", 0) >= sequence} == set(site.config.books)

    wait_until(reached, 400, lambda: "\n".join(worker.log.read_text() for worker in workers))


def wait_until_shared(site, workers):
    """Until these workers run all the books, as many each. Gives the seconds that it took."""

    def shared():
        held, books = [worker.books() for worker in workers], set(site.config.books)
        return set().union(*held) == books and {len(each) for each in held} == {len(books) // len(workers)}

    started = time.monotonic()
    workers[0].wait_until(shared)
    return time.monotonic() - started


def wait_until_suspended(daemon):
    daemon.wait_for("fault")
    os.waitpid(daemon.process.pid, os.WUNTRACED)


def console_consumer(site, role, count):
    """The first messages of a topic, as Kafka's own tool prints them."""
    options = ["--bootstrap-server", site.config.kafka.bootstrap_servers, "--topic", site.topic(role)]
    options += ["--from-beginning", "--isolation-level", "read_committed", "--max-messages", count]
    command = java("org.apache.kafka.tools.consumer.ConsoleConsumer", *options)
    return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.splitlines()


def shows_the_last_value_at_risk(daemon, site):
    figure = next(figure for figure in site.messages("risk")[-1]["risk"] if figure["model"] == "pool")
    labels = {key: figure[key] for key in ("model", "horizon", "confidence")}
    return daemon.metric("tailwatch_value_at_risk", **labels) == figure["var"]


def kill_broker_in_commit(broker, daemon, *, request_sent=False):
    """The daemon has suspended itself with a transaction written. Its commit finds the broker dead, or dying."""
    wait_until_suspended(daemon)
    if request_sent:
        broker.process.send_signal(signal.SIGSTOP)
    else:
        broker.kill()
    daemon.process.send_signal(signal.SIGCONT)
    time.sleep(1)
    broker.kill()
    broker.start()


def lose_two_of_three_workers(site, files, closes):
    """Feed three files, which end at these closes. Gives the seconds until the killed worker's books ran again.

    One worker is killed during the first file. Another suspends itself inside a transaction, and is woken, still
    inside it, when the last worker has taken its books and gone past that close.
    """
    site.create_topics()
    workers = killed, survivor, paused = site.start(), site.start(), site.start("before-commit", "SIGUSR1", "SIGSTOP")

    wait_until_shared(site, workers)
    site.feed(files[0])
    killed.wait_for("closed")
    killed.kill()
    takeover = wait_until_shared(site, [survivor, paused])
    wait_for_all(site, workers, closes[0])

    paused.process.send_signal(signal.SIGUSR1)
    site.feed(files[1])
    wait_until_suspended(paused)
    wait_until_shared(site, [survivor])
    wait_for_all(site, workers, closes[1])
    paused.process.send_signal(signal.SIGCONT)
    paused.wait_for("going back")
    wait_until_shared(site, [survivor, paused])

    site.feed(files[2])
    wait_for_all(site, workers, closes[2])
    return takeover
