"""Private: the `nlmm` command."""

from nlmm.cli.commands import main

__all__ = ["main"]
