"""A declarative application container: beans, config, texts and jobs from one checked manifest.

Start with `load`, which reads a manifest and returns an `App`.

The public interface is the names in `__all__`, and the modules `asgi`, `wsgi`, `fastapi` and `flask` of
`scoutdi.integrations`. Everything else is private.
"""

from scoutdi.app import App, load
from scoutdi.beans.container.interception import Invocation
from scoutdi.beans.container.scope import Scope
from scoutdi.beans.markers import InjectionPoint, Lazy, Qualifier
from scoutdi.beans.options import BeanOptions
from scoutdi.concurrency.clock import Clock, ManualClock
from scoutdi.config.config import Config, Property
from scoutdi.config.snapshot import Origin
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.monitor import RunMonitor
from scoutdi.context.run_context import RunContext, current_context
from scoutdi.context.transactions import Transaction, TransactionMode
from scoutdi.diagnostics.errors import (
    AccessDeniedError,
    AmbiguousBeanError,
    CleanupError,
    CycleError,
    EventLoopError,
    InvalidTypeError,
    InvalidValueError,
    JobCancelledError,
    ManifestError,
    NewerStoreError,
    NoSuchBeanError,
    ScopeError,
    ScoutError,
    SealedError,
    StopError,
    StoreError,
    TransactionError,
    UnknownNameError,
    VetoError,
    WaitTimeoutError,
)
from scoutdi.diagnostics.problems import Problem
from scoutdi.events.builtin import ConfigChanged, ReloadFailed, State, StateChanged, TextsChanged
from scoutdi.events.events import Events
from scoutdi.jobs.blocking import BlockingCondition
from scoutdi.jobs.cron import Cron
from scoutdi.jobs.current_job import CurrentJob, current_job
from scoutdi.jobs.job import Job, JobState, JobStateChanged
from scoutdi.jobs.manager import JobManager
from scoutdi.jobs.options import InvalidJobError, JobOptionProblem, JobOptions
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.loading.config_only import load_config
from scoutdi.texts.texts import TextProvider, Texts

__all__ = [
    "AccessDeniedError",
    "AmbiguousBeanError",
    "App",
    "BeanOptions",
    "BlockingCondition",
    "CleanupError",
    "Clock",
    "Config",
    "ConfigChanged",
    "Cron",
    "CurrentJob",
    "CycleError",
    "EventLoopError",
    "Events",
    "ExceptionHandler",
    "InjectionPoint",
    "InvalidJobError",
    "InvalidTypeError",
    "InvalidValueError",
    "Invocation",
    "Job",
    "JobCancelledError",
    "JobManager",
    "JobOptionProblem",
    "JobOptions",
    "JobSemaphore",
    "JobState",
    "JobStateChanged",
    "Lazy",
    "ManifestError",
    "ManualClock",
    "NewerStoreError",
    "NoSuchBeanError",
    "Origin",
    "Problem",
    "Property",
    "Qualifier",
    "ReloadFailed",
    "RunContext",
    "RunMonitor",
    "Scope",
    "ScopeError",
    "ScoutError",
    "SealedError",
    "State",
    "StateChanged",
    "StopError",
    "StoreError",
    "TextProvider",
    "Texts",
    "TextsChanged",
    "Transaction",
    "TransactionError",
    "TransactionMode",
    "UnknownNameError",
    "VetoError",
    "WaitTimeoutError",
    "current_context",
    "current_job",
    "load",
    "load_config",
]
