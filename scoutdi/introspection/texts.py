"""Describes how complete each translation is, as plain data."""

from typing import Any

from scoutdi.diagnostics.problems import display_path
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.coverage import coverage


def describe_texts(catalog: Catalog) -> dict[str, dict[str, Any]]:
    """Describe, for each locale, how many texts are translated and which are missing or mismatched."""
    return {
        row.locale: {
            "total": row.total,
            "translated": row.total - len(row.missing),
            "missing": row.missing,
            "mismatched": [
                {
                    "key": mismatch.key,
                    "expected": mismatch.expected,
                    "found": mismatch.found,
                    "file": display_path(mismatch.where.file),
                    "line": mismatch.where.line,
                }
                for mismatch in row.mismatched
            ],
        }
        for row in coverage(catalog)
    }
