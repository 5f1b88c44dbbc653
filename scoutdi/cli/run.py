"""`scoutdi run`."""

from datetime import timedelta

import click

from scoutdi.cli.options import reads_manifest
from scoutdi.cli.supervisor import Supervisor
from scoutdi.loading.reading import Request
from scoutdi.values.scalars import BadValue, parse_duration


def _duration(context: click.Context, option: click.Parameter, text: str | None) -> timedelta | None:
    try:
        return None if text is None else parse_duration(text)
    except BadValue as bad:
        raise click.BadParameter(str(bad)) from None


@click.command()
@reads_manifest
@click.option("--dev", is_flag=True, help="Apply edits live, and activate the profile 'dev' if there is one.")
@click.option(
    "--for", "limit", metavar="DURATION", callback=_duration, help="Stop after this long, such as 10s."
)
def run(request: Request, limit: timedelta | None) -> None:
    """Run the app until main returns, the time is up, or SIGINT or SIGTERM. SIGHUP reloads it."""
    raise SystemExit(Supervisor(request, limit).run())
