import re
import shlex
from pathlib import Path

from tests.docs.pages import TOP


def test_the_tutorial_works_word_for_word(cli):
    page = (TOP / "docs" / "tutorial.md").read_text()
    names, printed = {}, {}
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if kind == "python":
            exec(code, names)
        elif kind == "toml":
            with Path("quickstart.toml").open("a") as file:
                file.write(code)
        for _, *words in map(shlex.split, code.splitlines() if kind == "sh" else ()):
            status, printed[words[0]], error = cli(*words)
            assert (status, "warning" in error) == (0, False), error
    for name in re.findall(r"`([\w/-]+\.(?:html|toml))`", page):
        assert Path(name).exists()

    bias = names["bias"].set_index(scenario=["reporting", "cv", "assumed_m"])
    assert bias["mean_bias_se"].max() < 0.005
    hidden = bias["mean_bias"].sel(reporting="hidden", cv=0.3)
    assert abs(hidden.sel(assumed_m=0.3)) < abs(hidden.sel(assumed_m=0.2)) / 2
    ssb = re.search(r"Unreported catch +30% +(\S+)%", printed["stress"])[1]
    assert -30 < float(ssb) < -20
