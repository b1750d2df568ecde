"""The `tailwatch` command with one fault in it: `python -m tests.broker.faults STEP COUNT ACTION run CONFIG`.

The action, a signal to itself, seconds of sleep or `raise`, is taken the COUNT-th time that the process comes to
the step. If COUNT names a signal, it is taken the first time after that signal.
"""

import os
import signal
import sys
import threading
import time

from kafka import KafkaConsumer, KafkaProducer

from monitor.cli import main

ANY_FEE = "any-fee", 1, 0


def allow_any_fee():
    """Benchmarks count the fills that a figure holds by their huge fees, which a book would refuse."""
    from monitor.engine.positions import account

    account._FEE_ALLOWANCE = float("inf")


def plant(step, act):
    from monitor.engine.book import Book

    def before(owner, method, first=lambda self: None, wanted=lambda self: True):
        original = getattr(owner, method)

        def faulty(self, *arguments, **options):
            if wanted(self):
                first(self)
                act()
            return original(self, *arguments, **options)

        setattr(owner, method, faulty)

    match step:
        case "before-close":
            before(Book, "close")
        case "sent":
            before(KafkaProducer, "send", first=KafkaProducer.flush)
        case "before-commit":
            before(KafkaProducer, "commit_transaction")
        case "after-commit":
            commit = KafkaProducer.commit_transaction
            KafkaProducer.commit_transaction = lambda self: (commit(self), act())
        case "any-fee":
            allow_any_fee()
        case "poll":
            before(KafkaConsumer, "poll", wanted=lambda self: self.config["fetch_max_wait_ms"] == 100)


def action(count, name):
    due = []
    if count.isdecimal():
        due += [True] + [False] * (int(count) - 1)
    else:
        signal.signal(signal.Signals[count], lambda *_: due.append(True))

    def act():
        if not (due and due.pop()):
            return
        print(f'{{"message": "fault", "action": "{name}"}}', file=sys.stderr, flush=True)
        if name == "raise":
            raise IndexError("a planted fault")
        if name in signal.Signals.__members__:
            # To this thread, so that it takes not one more step.
            signal.pthread_kill(threading.get_ident(), signal.Signals[name])
        else:
            time.sleep(float(name))

    return act


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    step, count, name = sys.argv[1:4]
    del sys.argv[1:4]
    plant(step, action(count, name))
    main()
