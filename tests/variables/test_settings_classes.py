"""The habits that come with a class from pydantic-settings."""

from typing import Literal

import pydantic
import pytest


class Pool(pydantic.BaseModel):
    size: int = 5


class Settings(pydantic.BaseModel):
    SECRET_KEY: str
    SENTRY_DSN: pydantic.HttpUrl | None = None
    stage: Literal["dev"] | None = None
    label: str = "shop"
    pool: Pool = Pool(size=7)


@pytest.fixture
def settings(check, project):
    project.define(Settings)

    def settings(values, dotenv="", **env):
        text = "config: {files: [.env], properties: {app: {type: 'm:Settings'}}, values: {%s}}"
        return check(text % values, {".env": dotenv}, env=env)

    return settings


def test_a_blank_fallback_leaves_a_field_unset_unless_it_is_text(settings):
    values = "app.SENTRY_DSN: '${DSN:-}', app: {stage: '${S:}', label: '${L:}', pool: {size: '${N:-}'}}"
    assert settings(values, APP_SECRET_KEY="k").quiet()["app"] == Settings(SECRET_KEY="k", label="")
    config = settings(values, APP_SECRET_KEY="k", DSN="https://a.org/1").quiet()
    assert config["app"].SENTRY_DSN.host == "a.org"
    settings("app.pool.size: ''", APP_SECRET_KEY="k").only("error[bad-value]")


def test_a_variable_without_the_propertys_key_is_named(settings):
    settings("", "SECRET_KEY=k").only(".env:1 sets SECRET_KEY", "'app.SECRET_KEY: ${SECRET_KEY}'")


@pytest.mark.parametrize("name", ["APP__POOL__SIZE", "APP_POOL__SIZE"])
def test_double_underscores_get_a_warning(settings, name):
    settings("app.SECRET_KEY: k", **{name: "3"}).only("unknown-variable", "did you mean APP_POOL_SIZE?")
    settings("app.SECRET_KEY: k", f"{name}=3").only("unknown-variable", "did you mean APP_POOL_SIZE?")
    settings("app.SECRET_KEY: k", **{name: "3", "APP_POOL_SIZE": "3"}).quiet()


def test_an_unknown_filter_after_a_field_is_named(check, project):
    project.define(Pool)
    text = "config: {properties: {pool: {type: 'm:Pool'}, out: 'x${pool.size|urlencode}'}}"
    check(text).only("${pool.size|url}")
