"""The implementation of the web integrations. Import nothing from here: it can change in any release."""
