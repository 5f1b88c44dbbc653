"""Checks permissions against the roles in the current run context."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import AccessDeniedError


@dataclass(frozen=True)
class Roles:
    """The manifest's `roles`: the permission names that each role grants. A name may end in `*`."""

    grants: Mapping[str, Sequence[str]]

    def role_grants(self, role: str, permission: str) -> bool:
        for pattern in self.grants.get(role, ()):
            if pattern.endswith("*"):
                if permission.startswith(pattern.removesuffix("*")):
                    return True
            elif permission == pattern:
                return True
        return False

    def checker(self, permission: str) -> Callable[[], None]:
        """Return a function that checks the current run context for the permission.

        It raises `AccessDeniedError` unless the run context has a subject, and a role with the permission.
        """
        granting_roles = frozenset(role for role in self.grants if self.role_grants(role, permission))

        def check() -> None:
            context = current_context()
            subject = context.subject
            if subject is None or subject is False or subject == "":
                message = f"Access denied: '{permission}' needs a signed-in subject"
                raise AccessDeniedError(message, permission)
            if granting_roles.isdisjoint(context.roles):
                message = f"Access denied: the permission '{permission}' is missing"
                raise AccessDeniedError(message, permission)

        return check
