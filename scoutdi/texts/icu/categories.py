"""Compares the branches of a plural with the categories that its language has."""

import re
from collections.abc import Iterator
from functools import lru_cache

from scoutdi.diagnostics.problems import quoted
from scoutdi.texts.icu import cldr
from scoutdi.texts.icu.message import CATEGORIES, Argument, Count, Message, Mistake, Plural

# A category that only fractions or millions have is not asked for: few texts ever count those.
_EVERYDAY_COUNTS = range(200)
_EXACT_MATCHES = {"zero": "=0", "one": "=1", "two": "=2"}


def category_mistakes(plural: Plural, locale: str) -> Iterator[Mistake]:
    """Yield a warning for each branch that the language never uses, or else for those that it lacks."""
    data = cldr.find(locale)
    if data is None:
        return
    language = f"{data.english_name or locale}"
    known = {"other", *(data.ordinal_form if plural.is_ordinal else data.plural_form).tags}
    branches = {branch.selector: branch for branch in plural.branches}
    missing: dict[str, int] = {}
    for count, category in _categories(locale, plural.is_ordinal):
        # French has `one` for 0 too, but a text with `=1` is complete enough without it.
        is_covered = category in branches or count + plural.offset in branches
        if not is_covered and (count, category) != (0, "one"):
            missing.setdefault(category, count)
    # Translators leave `one` in languages that have no singular, where it does no harm.
    unused = [
        branch
        for name, branch in branches.items()
        if isinstance(name, str)
        and name not in {*known, "one"}
        and branch.message != branches["other"].message
    ]
    for selector, _, at in unused:
        if str(selector) in _EXACT_MATCHES:
            hint = f"write {_EXACT_MATCHES[str(selector)]}"
        else:
            hint = f"remove the branch; {language} has {quoted(sorted(known, key=CATEGORIES.index))}"
        message = f"{language} has no category '{selector}', so this branch is never shown"
        yield Mistake(at, message, hint, "plural-category")
    if missing and not (len(branches) > 1 and _is_bare_count(branches["other"].message)):
        message = f"the plural of '{plural.name}' lacks {quoted(missing)}, which {language} needs"
        additions = [f"{name} {{...}} for counts such as {count}" for name, count in missing.items()]
        yield Mistake(plural.at, message, f"add {', and '.join(additions)}", "plural-category")


def _is_bare_count(message: Message) -> bool:
    """Return whether a branch has no word to inflect, as in `=0 {No} other {<b>#</b>}`."""
    text = "".join(part for part in message if isinstance(part, str))
    has_words = re.search(r"[^\W\d]", re.sub(r"<[^<>]*>", "", text))
    return not has_words and all(isinstance(part, str | Count | Argument) for part in message)


@lru_cache(maxsize=256)
def _categories(locale: str, is_ordinal: bool) -> list[tuple[int, str]]:
    """Return the everyday counts whose category is not `other`, each with its category."""
    rule = cldr.plural_rule(locale, is_ordinal)
    return [(count, rule(count)) for count in _EVERYDAY_COUNTS if rule(count) != "other"]
