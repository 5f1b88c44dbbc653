"""What the plugins of one load have added to the app."""

from datetime import timedelta
from typing import TYPE_CHECKING

from scoutdi.diagnostics.problems import Location
from scoutdi.manifest.conditions import Conditions
from scoutdi.sections.call import Call
from scoutdi.values.nodes import MappingNode, Node

if TYPE_CHECKING:
    from scoutdi.sections.port import Port

# How to plan a `Call`: the arguments of `CallPlanner.plan_callable`.
CallRequest = tuple[str, Node, Node | None, int, tuple[str, ...]]


class Additions:
    """The beans, jobs and calls of the plugins, and what their sections share while they are read.

    Attributes:
        conditions: Gives the manifest, the importer and the reader. A later plan puts its own here.
        is_complete: Whether every plugin has been configured, so that nothing more can be added.
        places: The sections at which beans and jobs are located.
        read_texts: The texts that plugins have read and that look like a placeholder, but are none.
        drain: How long the app goes on serving after SIGTERM, or None if no plugin has asked for that.
    """

    def __init__(self, conditions: Conditions, dev: bool) -> None:
        self.conditions = conditions
        self.dev = dev
        self.is_complete = False
        self.beans = MappingNode(conditions.manifest.root.where)
        self.jobs = MappingNode(conditions.manifest.root.where)
        self.places: set[Location] = set()
        self.calls: dict[Call, CallRequest] = {}
        self.read_texts: set[str] = set()
        self.ports: list[Port] = []
        self.drain: timedelta | None = None
