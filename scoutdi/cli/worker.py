"""`scoutdi worker`: runs the app as a Celery worker, for the jobs that have a queue."""

from contextlib import closing
from dataclasses import replace

import click

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.options import load_blueprint, reads_manifest
from scoutdi.cli.output import show_failure
from scoutdi.cli.plugin_ports import PluginPorts
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cluster.celery_queues import CeleryWorker
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.signals import Interrupted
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
    control = ProcessControl()
    with closing(PluginPorts()) as ports:
        control.run(lambda: _work(control, ports, options, queues, concurrency))


def _work(
    control: ProcessControl,
    ports: PluginPorts,
    options: LoadOptions,
    queues: tuple[str, ...],
    concurrency: int | None,
) -> int:
    """Serve the queues until a stop is requested, and return the exit status."""
    blueprint = control.load(lambda: load_blueprint(options))
    broker = blueprint.cluster.broker
    if broker is None:
        raise click.ClickException("there is no broker; add 'cluster: {broker: redis://...}' to the manifest")
    served_queues = sorted(set(queues) or {spec.queue for spec in blueprint.specs.values() if spec.queue})
    if not served_queues:
        raise click.ClickException("no job has a 'queue'; give one a queue, or name one with --queue")
    configure_logging(blueprint.settings)
    if concurrency and concurrency > blueprint.settings.threads:
        # Otherwise the worker would claim firings that have no thread to run on.
        blueprint = replace(blueprint, settings=replace(blueprint.settings, threads=concurrency))
    app = App(blueprint, SYSTEM_CLOCK)
    lifecycle_of(app).listeners = dict(ports.open(blueprint))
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
        with control.running(app):
            celery.start()
            control.drain_for(blueprint.drain_seconds)
            _log.info("Started %s as a worker, ready for queue %s", app.name, quoted(served_queues))
            while (celery.is_alive() or control.is_draining) and not control.is_stop_requested:
                if control.is_draining:
                    celery.stop_consuming()
                control.reload_if_requested(app)
                control.wait()
            celery.stop_consuming()
        celery.join()
    except Interrupted:
        pass  # The stop came during the start, so no message has been taken.
    except Exception as error:
        show_failure("the worker failed", error)
        return 1
    if not control.is_stop_requested:
        raise click.ClickException("the worker takes no more messages; the log says why")
    _log.info("Stopped %s", app.name)
    return 0
