"""A program written against a release finds its functions, classes, keywords and flags."""

import inspect
import json
from importlib import import_module

import pytest
import typer

import gpu_epistasis as ge
from gpu_epistasis.cli.main import make_app
from tests.released import store


@pytest.fixture
def released(stored):
    return json.loads((stored / "interface.json").read_text())


def test_functions_and_results_are_in_their_released_modules(released):
    for name, facts in released["functions"].items():
        assert getattr(import_module(facts["module"]), name) is getattr(ge, name)
    for facts in released["results"].values():
        assert inspect.isclass(getattr(import_module(facts["module"]), facts["name"]))


def test_keywords_keep_their_places_and_defaults(released):
    for name, facts in released["functions"].items():
        parameters = inspect.signature(getattr(ge, name)).parameters.values()
        positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        required = {p.name for p in parameters if p.default is p.empty}
        assert positional[: len(facts["positional"])] == facts["positional"], name
        assert {key: defaults[key] for key in facts["defaults"]} == facts["defaults"], name
        assert required <= set(facts["required"]) <= required | set(defaults), name


def test_commands_keep_their_flags(released):
    flags = store.command_flags(typer.main.get_command(make_app()))
    for command, old in released["flags"].items():
        assert set(old) <= set(flags[command]), command
