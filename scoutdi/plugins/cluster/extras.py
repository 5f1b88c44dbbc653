"""Checks that the extras which the `cluster` section needs are installed."""

import importlib

from scoutdi.plugins import Section

_MODULES = {
    "cluster": ("sqlalchemy",),
    "postgres": ("sqlalchemy", "psycopg"),
    "celery": ("sqlalchemy", "celery"),
}


def require_extra(section: Section, extra: str, key: str | None = None) -> bool:
    """Return whether the extra works, and report an error if it does not.

    Unlike `Section.require_extra`, this imports the modules: psycopg is of no use without libpq.
    """
    for module in _MODULES[extra]:
        try:
            importlib.import_module(module)
        except ImportError:
            message = f"'{key or section.name}' needs '{module}', which is not installed"
            section.error(key, "missing-extra", message, f"pip install 'scoutdi[{extra}]'")
            return False
    return True
