"""A problem of a model property names the key and the variable that mend it."""

from dataclasses import dataclass
from typing import TypedDict

import pydantic
import pytest

import scoutdi

MANIFEST = """
config:
  env_prefix: SHOP
  properties:
    auth: {type: "m:Auth"}
"""


class Auth(pydantic.BaseModel):
    issuer: str
    key: str
    max_age: int = 60

    @pydantic.model_validator(mode="after")
    def differ(self):
        if self.issuer == self.key:
            raise ValueError(f"the key must not be {self.issuer}")
        return self


@dataclass
class AuthData:
    issuer: str
    key: str
    max_age: int = 60


class AuthDict(TypedDict):
    issuer: str
    key: str


@pytest.mark.parametrize("model", [Auth, AuthData, AuthDict])
def test_the_required_fields_are_named(project, model):
    project.define(Auth=model)
    unset = project.problem(MANIFEST)
    assert unset.code == "missing-property"
    assert (
        unset.hint == "set 'auth.issuer', 'auth.key' in a config file or as SHOP_AUTH_ISSUER, SHOP_AUTH_KEY"
    )
    incomplete = project.problem(env={"SHOP_AUTH_KEY": "k"})
    assert incomplete.message == "property 'auth' is incomplete: its field 'issuer' is missing"
    assert incomplete.hint == "set 'auth.issuer' in a config file or as SHOP_AUTH_ISSUER"
    assert incomplete.line == 4


def test_a_mapping_that_is_written_whole_keeps_the_blame(project):
    assert project.problem(MANIFEST + "  values:\n    auth: {key: k}\n", Auth).line == 6


def test_a_missing_field_of_an_inner_model_has_its_whole_key(project):
    project.define(Auth=pydantic.create_model("Outer", inner=(Auth, ...)))
    problem = project.problem(MANIFEST, values={"auth.inner.key": "k"})
    assert problem.hint == "set 'auth.inner.issuer' in a config file or as SHOP_AUTH_INNER_ISSUER"


def test_a_validator_of_the_whole_model_blames_no_single_field(project):
    env = {"SHOP_AUTH_KEY": "same-text", "SHOP_AUTH_ISSUER": "same-text"}
    problem = project.problem(MANIFEST, Auth, env=env)
    assert (problem.message, problem.line) == (
        "property 'auth' is not valid: the key must not be same-text",
        4,
    )
    secret = project.problem(MANIFEST.replace('Auth"', 'Auth", secret: true'), env=env)
    assert secret.message == "property 'auth' is not valid: its validator refuses it"


def test_a_misspelt_variable_of_a_field_gets_a_suggestion(project, caplog):
    project.define(Auth)
    env = {"SHOP_AUTH_KEY": "k", "SHOP_AUTH_ISSUER": "i", "SHOP_AUTH_MAXAGE": "5"}
    scoutdi.load_config(project.write("app.yaml", MANIFEST), env=env)
    assert "did you mean SHOP_AUTH_MAX_AGE?" in caplog.text


def test_reading_a_field_by_its_key_points_to_the_property(project):
    config = project.load(MANIFEST, Auth, values={"auth.key": "k", "auth.issuer": "i"}).config
    with pytest.raises(scoutdi.UnknownNameError, match="ask for the whole property 'auth'"):
        config["auth.max_age"]
