"""`scoutdi worker`: runs the app as a Celery worker, for the jobs that have a queue."""

import logging
import signal
from contextlib import suppress
from queue import Empty, SimpleQueue

import click

from scoutdi.app import App, components_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.options import load_blueprint, reads_manifest
from scoutdi.cli.output import show_failure
from scoutdi.cluster.celery_queues import CeleryWorker
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.signals import ProcessSignalHandler
from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.sources import LoadOptions

_log = get_logger("scoutdi")


@click.command()
@reads_manifest
@click.option(
    "--queue", "-Q", "queues", multiple=True, metavar="NAME", help="Serve only this queue; may be repeated."
)
@click.option(
    "--concurrency", type=click.IntRange(min=1), metavar="N", help="Runs at once. Default: executor.threads."
)
def worker(options: LoadOptions, queues: tuple[str, ...], concurrency: int | None) -> None:
    """Run the jobs that have a queue, as a Celery worker with the app started."""
    blueprint = load_blueprint(options)
    broker = blueprint.cluster.broker
    if broker is None:
        raise click.ClickException("there is no broker; add 'cluster: {broker: redis://...}' to the manifest")
    served_queues = sorted(set(queues) or {spec.queue for spec in blueprint.specs.values() if spec.queue})
    if not served_queues:
        raise click.ClickException("no job has a 'queue'; give one a queue, or name one with --queue")
    configure_logging(blueprint.settings)
    if blueprint.settings.log_level > logging.DEBUG:
        # These log each Celery message, and a message is not a run.
        for name in ("celery.app.trace", "celery.worker.strategy"):
            logging.getLogger(name).setLevel(max(logging.WARNING, blueprint.settings.log_level))
    app = App(blueprint, SYSTEM_CLOCK)
    signals = _catch_signals()
    components = components_of(app)
    components.scheduler.queued_only = True
    try:
        celery = CeleryWorker(
            app.name,
            broker,
            served_queues,
            concurrency or blueprint.settings.threads,
            components.cluster.run_queued,
        )
        with app:
            celery.start()
            _log.info("Started %s as a worker, ready for queue %s", app.name, quoted(served_queues))
            was_signalled = _wait_for_stop_signal(app, celery, signals)
            celery.stop_consuming()
        celery.join()
    except Exception as error:
        show_failure("the worker failed", error)
        raise SystemExit(1) from None
    if not was_signalled:
        raise click.ClickException("Celery's worker has ended; the log says why")
    _log.info("Stopped %s", app.name)


def _catch_signals() -> SimpleQueue[int]:
    """Return a queue that receives SIGINT, SIGTERM and SIGHUP from now on."""
    signals: SimpleQueue[int] = SimpleQueue()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), ProcessSignalHandler(signals.put))
    return signals


def _wait_for_stop_signal(app: App, celery: CeleryWorker, signals: SimpleQueue[int]) -> bool:
    """Wait for SIGINT or SIGTERM, and reload on SIGHUP. Return False if Celery's worker ends first."""
    while celery.is_alive():
        with suppress(Empty):
            if signals.get(timeout=1) in (signal.SIGINT, signal.SIGTERM):
                signal.signal(signal.SIGINT, signal.default_int_handler)  # A second Ctrl-C does not wait.
                return True
            components_of(app).reloader.reload_and_log()
    return False
