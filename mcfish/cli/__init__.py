"""The command line: arguments in, tables out."""

from mcfish.cli.console import main

__all__ = ["main"]
