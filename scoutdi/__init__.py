"""A declarative application container: beans, config, texts and jobs from one checked manifest.

The public interface is the names below, and the modules `asgi`, `wsgi`, `fastapi` and `flask` of
`scoutdi.integrations`. Everything else is private.
"""

from scoutdi.app import App, load
from scoutdi.beans.container.interception import Invocation
from scoutdi.beans.container.scopes import Scope
from scoutdi.beans.markers import InjectionPoint, Lazy, Qualifier
from scoutdi.concurrency.clock import ManualClock
from scoutdi.config.config import Config, Property
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.run_context import RunContext, current_context
from scoutdi.context.transactions import Transaction
from scoutdi.diagnostics.errors import (
    AccessDeniedError,
    AmbiguousBeanError,
    JobCancelledError,
    ManifestError,
    NoSuchBeanError,
    ScopeError,
    ScoutError,
    TransactionError,
    VetoError,
)
from scoutdi.diagnostics.problems import Problem
from scoutdi.events.builtin import ConfigChanged, ReloadFailed, State, StateChanged, TextsChanged
from scoutdi.events.events import Events
from scoutdi.jobs.blocking import BlockingCondition
from scoutdi.jobs.cron import Cron
from scoutdi.jobs.job import Job, JobState, JobStateChanged
from scoutdi.jobs.manager import JobManager
from scoutdi.jobs.run import current_job
from scoutdi.texts.texts import TextProvider, Texts

__all__ = [
    "AccessDeniedError",
    "AmbiguousBeanError",
    "App",
    "BlockingCondition",
    "Config",
    "ConfigChanged",
    "Cron",
    "Events",
    "ExceptionHandler",
    "InjectionPoint",
    "Invocation",
    "Job",
    "JobCancelledError",
    "JobManager",
    "JobState",
    "JobStateChanged",
    "Lazy",
    "ManifestError",
    "ManualClock",
    "NoSuchBeanError",
    "Problem",
    "Property",
    "Qualifier",
    "ReloadFailed",
    "RunContext",
    "Scope",
    "ScopeError",
    "ScoutError",
    "State",
    "StateChanged",
    "TextProvider",
    "Texts",
    "TextsChanged",
    "Transaction",
    "TransactionError",
    "VetoError",
    "current_context",
    "current_job",
    "load",
]
