"""The `icu` format of a bundle: ICU MessageFormat, with the locale data of Babel."""
