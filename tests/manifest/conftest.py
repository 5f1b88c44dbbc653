import pytest


class Mailer:
    def __init__(self, host: str = "localhost"): ...

    def open(self): ...


class Shop:
    def __init__(self, mailer: Mailer): ...


@pytest.fixture
def mailer_and_shop(project):
    """Defines `m:Mailer`, and `m:Shop`, which needs it."""
    project.define(Mailer, Shop)
