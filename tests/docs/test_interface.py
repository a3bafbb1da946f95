"""The public names, and their signatures, are those that the manual lists."""

import ast
import inspect
import re

import pytest
import typer

import mcfish
from mcfish.cli.app import app
from mcfish.plugins.rule import Situation
from tests.docs.pages import code_in, section, tables
from tests.studies import data_of


def rows(place, heading):
    found = (rows for headings, *rows in tables(section(place)) if headings[0].startswith(heading))
    return [row for rows in found for row in rows]


def first_column(place, heading):
    return [code for row in rows(place, heading) for code in code_in(row[0])]


def calls(codes):
    """By function, its parameters as they are written."""
    found = (re.fullmatch(r"(\w+)\((.*)\)", code) for code in codes)
    return {each[1]: [*filter(None, each[2].split(", "))] for each in found if each}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def parameters(function):
    """Their names as a signature prints them, with * where the keywords start."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty, default=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1].split(", ")


TOP_LEVEL = first_column("interface.md#Python", "Name")
STATISTICS = [code for code in code_in(section("statistics.md")) if "(ds" in code]
# By module: its functions as the manual writes them, and the parameters that it gives once for all.
MODULES = {
    "stats": (calls(STATISTICS), {"converged_only"}),
    "plot": (calls(first_column("plots.md", "Function")), set()),
    "diagnostics": (
        calls(first_column("diagnostics.md", "Function")),
        {"stock", "method", "*", "**settings"},
    ),
}
FUNCTIONS = [
    pytest.param(module, name, written, shared, id=f"{module}.{name}".lstrip("."))
    for module, (functions, shared) in {"": (calls(TOP_LEVEL), set()), **MODULES}.items()
    for name, written in functions.items()
]


def test_the_commands_are_those_listed():
    listed = {code.split()[0] for code in first_column("interface.md#Commands", "Command")}
    assert listed == set(typer.main.get_command(app).commands)


def test_the_names_of_the_package_are_those_listed():
    assert {code.partition("(")[0] for code in TOP_LEVEL} == {*mcfish.__all__} == {*dir(mcfish)}
    assert [name for name in mcfish.__all__ if not hasattr(mcfish, name)] == []


@pytest.mark.parametrize("name", MODULES)
def test_the_functions_of_a_module_are_those_on_its_page(name):
    module = getattr(mcfish, name)
    assert set(MODULES[name][0]) == set(module.__all__) == public(module)


@pytest.mark.parametrize(("module", "name", "written", "shared"), FUNCTIONS)
def test_a_function_has_the_parameters_and_defaults_shown(module, name, written, shared):
    function = getattr(getattr(mcfish, module) if module else mcfish, name)
    own = [each for each in parameters(function) if each not in shared]
    assert [each.partition("=")[0] for each in written] == (own[:-1] if own[-1:] == ["*"] else own)
    for key, default in (each.split("=") for each in written if "=" in each):
        assert inspect.signature(function).parameters[key].default == ast.literal_eval(default)


@pytest.mark.parametrize("name", ["Study", "Stock"])
def test_the_attributes_are_those_listed(name):
    thing = mcfish.load_study("quickstart") if name == "Study" else mcfish.Stock.of(data_of(), 0)
    (about,) = (row[1] for row in rows("interface.md#Python", "Name") if row[0] == f"`{name}`")
    listed = set(filter(str.isidentifier, code_in(about)))
    assert listed == public(thing)
    assert [each for each in listed if not hasattr(thing, each)] == []


def test_a_harvest_rule_sees_what_is_listed():
    listed = first_column("plugins.md#Harvest rules", "`situation.`")
    assert {code.partition("(")[0] for code in listed} == public(Situation)
