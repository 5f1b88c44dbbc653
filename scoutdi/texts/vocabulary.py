"""Tells which of two similar names is the misspelt one, when a base text and its only translation differ."""

import re

from scoutdi.diagnostics.spelling import words_of
from scoutdi.texts.base_texts import BaseTexts

# Words that the keys and placeholders of many apps have.
_USUAL_WORDS = """
    account address amount body button cancel cart checkout city close code confirm confirmation count country
    created currency customer date days delete description email empty error failed farewell field file footer
    goodbye greeting header hello help hours invalid invoice item items label limit link login logout menu
    message minutes missing month name number open order page password payment price product quantity reason
    received reminder required save search settings shipped shipping size status subject submit success
    summary thanks time title total unknown user username value warning welcome year
"""


def is_better_spelt(name: str, original: str, key: str, base: BaseTexts) -> bool:
    """Return whether a translation's `name` is made of known words, and the base text's `original` is not.

    `original` is `key` itself or a placeholder of its text. The other base texts supply the known words.
    """
    known = set(_USUAL_WORDS.split())
    for each, file in base.own.items():
        text = file.entries[each].text
        if each == key:
            text = re.sub(rf"\{{\s*{re.escape(original)}\b", "", text)
        known.update(words_of(text if each == original == key else f"{each} {text}"))
    words, original_words = set(words_of(name)), set(words_of(original))
    return words - original_words <= known and not original_words - words <= known
