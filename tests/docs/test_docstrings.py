"""Every public function describes its parameters and its result, and its examples are true."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import mcfish
from mcfish.plugins import registry


def public(module):
    """By full name, whatever the `__all__` of a module and of its public modules offer."""
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found |= public(thing) if inspect.ismodule(thing) else {f"{module.__name__}.{name}": thing}
    return found


PUBLIC = public(mcfish)
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isroutine(thing)}
WITH_EXAMPLES = [
    name for name, thing in PUBLIC.items() if callable(thing) and ">>>" in (thing.__doc__ or "")
]


def sections(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """By name, the indented text under it. `x, y : str` is an entry for both."""
    found = re.findall(r"^(\S.*)\n?((?:(?: +.*)?\n?)*)", section, flags=re.M)
    return {
        name.strip(" *"): text.strip()
        for heading, text in found
        for name in heading.partition(" :")[0].split(",")
    }


def faults(function):
    parts, own = sections(function), inspect.signature(function).parameters
    described = entries(parts.get("Parameters", ""))
    found = [f"{name} is not described" for name in own if not described.get(name)]
    found += [f"{name} is not a parameter" for name in described if name not in own]
    if not parts.get("Returns", "").strip():
        found.append("there is no Returns")
    examples = doctest.DocTestParser().get_examples(parts.get("Examples", ""))
    if not any(example.want for example in examples):
        found.append("no example shows a result")
    return found


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_described(name):
    assert faults(FUNCTIONS[name]) == []


def test_a_poor_docstring_is_found_out():
    def catch(stock, year, age, **settings):
        """The catch.

        Parameters
        ----------
        stock, fleet : str
            Their names.
        year : int
        **settings
            Anything.

        Examples
        --------
        >>> import mcfish
        """

    assert faults(catch) == [
        "year is not described",
        "age is not described",
        "fleet is not a parameter",
        "there is no Returns",
        "no example shows a result",
    ]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Many examples start with the same run in an empty folder, which then resumes a copy."""
    real, made = mcfish.run, {}

    def reusing(*args, **keywords):
        key, first = repr((args, keywords)), not any(Path().iterdir())
        if first and key in made:
            shutil.copytree(made[key], Path(), dirs_exist_ok=True)
        results = real(*args, **keywords)
        if first and key not in made:
            made[key] = shutil.copytree(Path(), tmp_path_factory.mktemp("made") / "copy")
        return results

    return reusing


@pytest.mark.filterwarnings("error::mcfish.InputWarning", "error::mcfish.FitWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run_in_an_empty_folder(name, run, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setitem(vars(mcfish), "run", run)
    text, scope = inspect.getdoc(PUBLIC[name]), {"__name__": "__main__"}
    examples, report = doctest.DocTestParser().get_doctest(text, scope, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, out=report.append).failed, "".join(report)
