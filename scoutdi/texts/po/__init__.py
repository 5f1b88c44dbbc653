"""The `gettext` format of a bundle, which reads `.po` files."""
