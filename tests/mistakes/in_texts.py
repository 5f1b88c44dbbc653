"""Mistakes in translations and their files."""

from tests.mistakes.mistake import MAIN, Edit, Rename

BASE, GERMAN, FRENCH = "texts/Notices.properties", "texts/Notices_de.properties", "texts/Notices_fr.yaml"

MISTAKES = [
    Edit("placeholder translated", GERMAN, "{days} Tagen", "{tage} Tagen", r"\{days\}|'days'"),
    Edit("placeholder dropped", FRENCH, " À rendre le {due}.", "", r"\{due\}|'due'"),
    Edit("spaces inside a placeholder", FRENCH, "{amount}", "{ amount }", r"\{amount\}"),
    Edit("placeholder closed by a parenthesis", GERMAN, "{name},", "{name),", r"\{name\}"),
    Edit("placeholders counted from one", GERMAN, "{0}", "{1}", r"\{0\}"),
    Edit("misspelt key in a translation", GERMAN, "loan.overdue", "loan.overdu", r"loan\.overdue"),
    Edit("parent key translated", FRENCH, "loan:", "pret:", r"\bloan\b"),
    Edit(
        "unquoted text that starts with a placeholder",
        FRENCH,
        '"{title} a {days} jours de retard."',
        "{title} a {days} jours de retard.",
        "(?i)quote",
    ),
    Edit(
        "Java's doubled apostrophe",
        BASE,
        "can't",
        "can''t",
        "(?i)(one|single) apostrophe|apostrophe once|format: icu",
    ),
    Edit("Rails' placeholder", FRENCH, "Bonjour {name}", "Bonjour %{name}", r"(?<!%)\{name\}"),
    Edit("printf's placeholder", GERMAN, "{0}", "%d", r"\{0\}"),
    Edit(
        "plural in a plain bundle",
        BASE,
        "{days} days",
        "{days, plural, one {# day} other {# days}}",
        "format: icu",
    ),
    Rename("Symfony's file name", FRENCH, "texts/Notices.fr.yaml", r"Notices_fr\.yaml", named_by="bundles"),
    Rename(
        "misspelt bundle in a file name",
        GERMAN,
        "texts/Notice_de.properties",
        r"Notices_de\.properties",
        named_by="bundles",
    ),
    Edit("default locale by its name", MAIN, "locale: en", "locale: german", "'de'|locale: de"),
    Edit(
        "bundle with its extension",
        MAIN,
        "[texts/Notices]",
        "[texts/Notices.properties]",
        r"(?i)texts/Notices(?![.\w])|without.*extension",
    ),
    Edit(
        "key renamed in the base only",
        BASE,
        "farewell=",
        "closing=",
        "closing",
        also={GERMAN: "farewell", FRENCH: "farewell", "lending/notices.py": '"farewell"'},
    ),
]
