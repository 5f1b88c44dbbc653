from datetime import timedelta

from lending.catalog import Catalog, Covers, Exporter
from lending.storage import LoanStore, Workspace
from lending.support import Calendar
from scoutdi import Config


def purge_loans(store: LoanStore, calendar: Calendar, keep: timedelta) -> int:
    old = [loan for loan in store.find() if loan.due + keep < calendar.today()]
    for loan in old:
        store.remove(loan)
    return len(old)


async def refresh_index(catalog: Catalog) -> int:
    return catalog.reindex()


def export_catalog(catalog: Catalog, covers: Covers, exporter: Exporter, out: Workspace, config: Config):
    out.lines.append(exporter.line(config["library.name"], config.get("branches.main")))
    for title in catalog.titles():
        out.lines.append(exporter.line(title, covers.address(title)))
    return len(out.lines)
