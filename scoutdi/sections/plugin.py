"""`Plugin`, the base class of whatever owns a top-level key of the manifest."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from scoutdi.sections.app_plan import AppPlan
from scoutdi.sections.section import Section

if TYPE_CHECKING:
    from scoutdi.sections.listing import Listing


class Plugin:
    """Owns one top-level key of the manifest, and turns its section into ordinary beans and jobs.

    Register a subclass as an entry point in the group `scoutdi.plugins`, under the name of its key. Each
    load of a manifest with that key makes one instance, which may keep what it has read.

    Attributes:
        schema: The JSON Schema of the section.
    """

    schema: ClassVar[Mapping[str, Any]] = {}

    def configure(self, section: Section) -> None:
        """Read the section, report its problems, and add beans and jobs. Open no file or socket here."""

    def check(self, section: Section, plan: AppPlan) -> None:
        """Report the problems that only the planned beans and jobs show. No bean has been created."""

    def listing(self, app: Any) -> "Listing | None":
        """Return the table for the command `scoutdi KEY` and for the console, if the plugin has one.

        Args:
            app: The `App`. It is running in the console, and not started in the command line.
        """
        return None
