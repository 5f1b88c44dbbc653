import re

import scoutdi
from tests.support import ROOT

# Programs depend on these. Add to them sparingly, and take none away.
PROMISED = """
    AccessDeniedError AmbiguousBeanError App BlockingCondition Config ConfigChanged Cron Events
    ExceptionHandler InjectionPoint Invocation Job JobCancelledError JobManager JobState JobStateChanged Lazy
    ManifestError ManualClock NoSuchBeanError Problem Property Qualifier ReloadFailed RunContext Scope
    ScopeError ScoutError State StateChanged TextProvider Texts TextsChanged Transaction TransactionError
    VetoError current_context current_job load
"""


def test_exactly_the_promised_names_are_exported():
    assert sorted(scoutdi.__all__) == PROMISED.split()
    assert all(hasattr(scoutdi, name) for name in scoutdi.__all__)


def test_the_manual_has_each():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in scoutdi.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []
