"""Explains why a bean that the manifest declares somewhere does not exist in this load."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.nodes import MappingNode, is_null


class AbsentBean(NamedTuple):
    """A bean, or a scan, with its keys and with a hint that says what would bring it back."""

    id: str
    keys: MappingNode
    hint: str


def absent_beans(conditions: Conditions, switched_off: Mapping[str, MappingNode]) -> Iterator[AbsentBean]:
    """Yield the beans that `when` switches off, that a profile removes, or that only another profile has."""
    manifest = conditions.manifest
    for bean_id, keys in switched_off.items():
        yield AbsentBean(bean_id, keys, f"'when' switches off '{bean_id}' {conditions.why_not(keys['when'])}")
    for name, profile in manifest.declared_profiles.mappings():
        beans = profile.mapping("beans")
        for bean_id, entry in beans.entries.items():
            where = beans.key_location(bean_id)
            if bean_id in manifest.root.mapping("beans"):
                continue
            if name in manifest.profiles and is_null(entry):
                hint = f"profile '{name}' removes '{bean_id}' ({where}); keep it, or remove what needs it too"
                yield AbsentBean(bean_id, manifest.base.mapping("beans").mapping(bean_id), hint)
            elif isinstance(entry, MappingNode) and any(key in entry for key in BEAN_FACTORY_KEYS):
                hint = (
                    f"only profile '{name}' declares '{bean_id}' ({where}); choose it with --profile {name}, "
                    "or declare the bean outside the profile too"
                )
                yield AbsentBean(bean_id, entry, hint)
