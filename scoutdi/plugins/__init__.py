"""What a plugin is written with. A plugin owns one top-level key of the manifest.

The packages below this one are the built-in plugins. They use only these names and those of `scoutdi`.
"""

from scoutdi.context.log_fields import add_log_fields
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import get_logger, scrub
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.endpoints.filter import Filter
from scoutdi.endpoints.messages import Request, Response
from scoutdi.jobs.hooks import JobAttempt, JobHook
from scoutdi.jobs.workload import Workload
from scoutdi.runtime import AppRuntime
from scoutdi.sections.app_plan import AppPlan, PlannedBean, PlannedJob
from scoutdi.sections.call import Call
from scoutdi.sections.listing import Listing
from scoutdi.sections.plugin import Plugin
from scoutdi.sections.port import Port
from scoutdi.sections.section import Section
from scoutdi.values.annotations import inspect_signature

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
    "Workload",
    "add_log_fields",
    "get_logger",
    "inspect_signature",
    "scrub",
    "suggest",
]
