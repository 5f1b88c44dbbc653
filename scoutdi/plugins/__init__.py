"""What a plugin is written with. A plugin owns one top-level key of the manifest.

The packages below this one are the built-in plugins. They use only these names and those of `scoutdi`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import get_logger, scrub
from scoutdi.sections.app_plan import AppPlan, PlannedBean, PlannedJob
from scoutdi.sections.call import Call
from scoutdi.sections.plugin import Plugin
from scoutdi.sections.section import Section
from scoutdi.values.annotations import inspect_signature

# Most plugins need few of these, and each module adds to the start of every app that has a section.
_IMPORTED_ON_USE = {
    "AppRuntime": "scoutdi.runtime",
    "Endpoint": "scoutdi.endpoints.endpoint",
    "Filter": "scoutdi.endpoints.filter",
    "JobAttempt": "scoutdi.jobs.hooks",
    "JobHook": "scoutdi.jobs.hooks",
    "Listing": "scoutdi.sections.listing",
    "Port": "scoutdi.sections.port",
    "Request": "scoutdi.endpoints.messages",
    "Response": "scoutdi.endpoints.messages",
    "add_log_fields": "scoutdi.context.log_fields",
}

if TYPE_CHECKING:
    from scoutdi.context.log_fields import add_log_fields
    from scoutdi.endpoints.endpoint import Endpoint
    from scoutdi.endpoints.filter import Filter
    from scoutdi.endpoints.messages import Request, Response
    from scoutdi.jobs.hooks import JobAttempt, JobHook
    from scoutdi.runtime import AppRuntime
    from scoutdi.sections.listing import Listing
    from scoutdi.sections.port import Port
else:

    def __getattr__(name: str) -> object:
        if name not in _IMPORTED_ON_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_IMPORTED_ON_USE[name]), name)

    def __dir__() -> list[str]:
        return [*globals(), *_IMPORTED_ON_USE]


__all__ = [
    "AppPlan",
    "AppRuntime",
    "Call",
    "Endpoint",
    "Filter",
    "JobAttempt",
    "JobHook",
    "Listing",
    "PlannedBean",
    "PlannedJob",
    "Plugin",
    "Port",
    "Request",
    "Response",
    "Section",
    "add_log_fields",
    "get_logger",
    "inspect_signature",
    "scrub",
    "suggest",
]
