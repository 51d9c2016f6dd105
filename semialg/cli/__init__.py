"""The command line."""

from semialg.cli.arguments import main

__all__ = ["main"]
