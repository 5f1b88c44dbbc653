"""From a path to a blueprint: everything that an app is, read and checked, with nothing running."""
