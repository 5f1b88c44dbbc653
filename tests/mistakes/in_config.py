"""Mistakes in properties, placeholders, config files and variables."""

from tests.mistakes.mistake import LOANS, MAIN, NOTICES, STORAGE, Edit, Outside, Rename

PROPERTIES, BRANCHES = "config/lending.properties", "config/branches.yaml"
FEES, SEARCH = "config/fees.json", "config/search.toml"

DECLARATIONS = [
    Edit("type by its JSON name", MAIN, "{type: float,", "{type: number,", "float"),
    Edit("enum for choices", MAIN, "choices: [memory", "enum: [memory", "'choices'"),
    Edit("required: false", MAIN, "{type: url, optional: true}", "{type: url, required: false}", "optional"),
    Edit(
        "property renamed in its declaration",
        MAIN,
        "    loan.period: {type",
        "    loan.duration: {type",
        r"loan\.duration",
        also={LOANS: "${loan.period}"},
    ),
    Edit("config file in the wrong folder", MAIN, "- config/fees.json", "- fees.json", r"config/fees\.json"),
    Edit("date in a local form", MAIN, "1998-04-01", "01.04.1998", "1998-04-01|YYYY-MM-DD"),
]

PLACEHOLDERS = [
    Edit("misspelt placeholder", LOANS, "${branches.main}", "${branch.main}", r"branches\.main"),
    Edit("unclosed placeholder", MAIN, "${db.host}:", "${db.host:", r"\}"),
    Edit("dollar sign forgotten", NOTICES, "at ${library.name}", "at {library.name}", r"\$\{library\.name\}"),
    Edit("braces forgotten", STORAGE, "${db.password}", "$db.password", r"\$\{db\.password\}"),
    Edit(
        "Log4j's env lookup",
        NOTICES,
        "${SMS_SENDER:Library}",
        "${env:SMS_SENDER}",
        r"\$\{SMS_SENDER\}",
        flags=("--set", "sms.enabled=true"),
    ),
    Edit(
        "Jinja's braces", NOTICES, "from ${library.name}", "from {{ library.name }}", r"\$\{library\.name\}"
    ),
    Edit(
        "Symfony's percent signs",
        STORAGE,
        "${library.website}",
        '"%library.website%"',
        r"\$\{library\.website\}",
    ),
    Edit("Kubernetes' parentheses", MAIN, "${db.user}@", "$(db.user)@", r"\$\{db\.user\}"),
    Edit("shell fallback before a number", STORAGE, "size: 4", "size: ${POOL_SIZE:-4}", r"\$\{POOL_SIZE:4\}"),
]

FILES = [
    Edit("misspelt key", PROPERTIES, "db.host=", "db.hostname=", r"db\.host\b"),
    Edit("camel case under a prefix", PROPERTIES, "mail.use_tls", "mail.useTls", r"mail\.use_tls"),
    Edit("misspelt required key", PROPERTIES, "library.name", "libary.name", r"library\.name"),
    Edit(
        "quotes in a properties file",
        PROPERTIES,
        "=smtp.example.org",
        '="smtp.example.org"',
        "(?i)(remove|drop|delete|without).*quotes",
    ),
    Edit("trailing space", PROPERTIES, "db.internal", "db.internal ", "(?i)(remove|drop|delete).*space"),
    Edit("comment after a value", PROPERTIES, "db.port=5433", "db.port=5433 # the replica", "(?i)comment"),
    Edit(
        "copied list line keeps its index",
        PROPERTIES,
        "copies[1]",
        "copies[0]",
        r"\[1\]",
        also={PROPERTIES: "mail.copies[0]"},
    ),
    Edit("list index skipped", PROPERTIES, "copies[1]", "copies[2]", r"\[1\]"),
    Edit("enabled for true", PROPERTIES, "use_tls=true", "use_tls=enabled", "true"),
    Edit(
        "merge conflict in properties",
        PROPERTIES,
        "db.port=5433\n",
        "<<<<<<< HEAD\ndb.port=5433\n=======\ndb.port=5434\n>>>>>>> main\n",
        "(?i)conflict",
    ),
    Edit(
        "key that lost its indentation",
        BRANCHES,
        "  floors:\n    Riverside: 3\n    Harbour: 1",
        "floors:\n  Riverside: 3\n  Harbour: 1",
        r"(?i)branches\.floors|indent",
    ),
    Edit(
        "list item without its space", BRANCHES, "    - Harbour", "    -Harbour", "(?i)space after|- Harbour"
    ),
    Edit(
        "closing brace lost in JSON",
        FEES,
        "true\n    },",
        "true,",
        r"\}",
        also={FEES: ['"grace": {', '"exempt"']},
        never="YAML",
    ),
    Edit("comma forgotten in JSON", FEES, '"days": 2,', '"days": 2', "(?i)comma|','", never="YAML"),
    Edit("misspelt field of a model", FEES, '"for_children"', '"for_childs"', "for_children"),
    Edit("misspelt value of a Literal", FEES, '"EUR"', '"EURO"', r"\bEUR\b"),
    Edit("decimal comma", FEES, '"0.20"', '"0,20"', r"0\.20"),
    Edit(
        "unquoted text in TOML",
        SEARCH,
        '"http://search.internal:9200"',
        "http://search.internal:9200",
        "(?i)quote",
    ),
    Edit("misspelt TOML table", SEARCH, "[search]", "[serach]", r"\bsearch\b"),
    Edit("URL without its scheme", SEARCH, "http://search", "search", r"https?://"),
    Edit("misspelt variable in .env", ".env", "LENDING_DB_USER", "LENDING_DB_USERNAME", r"LENDING_DB_USER\b"),
    Edit("prefix forgotten in .env", ".env", "LENDING_MAIL_SENDER", "MAIL_SENDER", "LENDING_MAIL_SENDER"),
    Edit("undefined name in .env", ".env", "=riverside", "=${SMS_SENDR}_app", "SMS_SENDER"),
    Rename(
        "secret file with an extension",
        "secrets/db.password",
        "secrets/db.password.txt",
        r"(?i)rename|'db\.password'",
        named_by="dir: secrets",
    ),
    Edit("misspelt prefix value", NOTICES, "config_prefix: mail", "config_prefix: email", r"\bmail\b"),
    Edit("duration without a unit", MAIN, "default: 21d", "default: 21", "21d|unit"),
    Edit(
        "config file left out",
        MAIN,
        "    - config/branches.yaml\n",
        "",
        r"branches\.yaml",
        also={MAIN: ["  files:", "branches.names", "branches.main", "branches.floors"]},
    ),
    Edit("misspelt env_prefix", MAIN, "env_prefix: LENDING", "env_prefix: LENDNG", "LENDING"),
    Edit("Spring's #{}", NOTICES, "from ${library.name}", "from #{library.name}", r"\$\{library\.name\}"),
    Edit(
        "INI section in properties",
        PROPERTIES,
        "mail.host=smtp.example.org",
        "[mail]\nmail.host=smtp.example.org",
        "(?i)section",
    ),
    Edit("table line lost in TOML", SEARCH, "[search]\n", "", "search", also={SEARCH: "url ="}),
    Edit("property key in .env", ".env", "LENDING_DB_USER", "db.user", "LENDING_DB_USER"),
]

VARIABLES = [
    Outside("double underscore", "LENDING_DB_HOST", env={"LENDING_DB__HOST": "db2"}),
    Outside(
        "Kubernetes' service variable",
        "enableServiceLinks|env_prefix",
        env={"LENDING_DB_PORT": "tcp://10.0.0.7:5432"},
    ),
    Outside("months as a unit", r"\b(30d|4w|days|weeks)\b", env={"LENDING_LOAN_PERIOD": "1 month"}),
    Outside("misspelt key in --set", r"loan\.renewals", flags=("--set", "loan.renewal=1")),
]

MISTAKES = DECLARATIONS + PLACEHOLDERS + FILES + VARIABLES
