"""Checks permissions against the roles in the current run context."""

from collections.abc import Mapping, Sequence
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

    def check(self, permission: str) -> None:
        """Raise `AccessDeniedError` unless the run context has a subject, and a role with the permission."""
        context = current_context()
        if context.subject is None or context.subject == "":
            raise AccessDeniedError(f"Access denied: '{permission}' needs a signed-in subject", permission)
        if not any(self.role_grants(role, permission) for role in context.roles):
            raise AccessDeniedError(f"Access denied: the permission '{permission}' is missing", permission)
