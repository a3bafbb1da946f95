"""What is printed for Windows' shells, and where the locale is not UTF-8."""

import os
import subprocess
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from mcfish import shell
from tests.studies import command


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (PureWindowsPath("C:/stocks/cod.zarr"), r"C:\stocks\cod.zarr"),
        ("my files & more", '"my files & more"'),
        ("fbar_ages=[2,4]", '"fbar_ages=[2,4]"'),
        ('fleets=["a & b"]', '"fleets=[""a & b""]"'),
        ("a b\\", '"a b\\\\"'),
        ("$(x)", '"`$(x)"'),
        ("", '""'),
    ],
)
def test_a_command_is_quoted_for_windows(monkeypatch, word, quoted):
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform="win32"))
    assert shell.command_line("status", word) == f"mcfish status {quoted}"


def test_redirected_output_is_utf8_in_any_locale(tmp_path):
    bundled = Path(__file__).parents[2] / "configs" / "quickstart.toml"
    study = tmp_path / "a.toml"
    study.write_text(bundled.read_text("utf-8").replace("Does hidden", "Gör dold"), "utf-8")
    ascii_locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    printed = subprocess.check_output(command("check", study), env=os.environ | ascii_locale)
    assert "Gör dold".encode() in printed
