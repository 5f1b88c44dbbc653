import logging
from collections import Counter
from datetime import date

from scoutdi import State, StateChanged


class Calendar:
    def __init__(self, opened: date) -> None:
        self.opened = opened

    def today(self) -> date:
        return max(self.opened, date.today())


class Metrics:
    def __init__(self) -> None:
        self.counts = Counter()

    def count(self, name: str) -> None:
        self.counts[name] += 1


class Audit:
    def __init__(self, log: logging.Logger) -> None:
        self.log = log

    def intercept(self, call):
        self.log.info("calling %s", call.method)
        return call.proceed()


class Timing:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics

    def intercept(self, invocation):
        self.metrics.count(invocation.method)
        return invocation.proceed()


class Health:
    is_ready = False

    def update(self, event: StateChanged) -> None:
        self.is_ready = event.state is State.STARTED
