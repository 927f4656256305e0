"""The `netfilter` command."""

from netfilter.cli.process import main

__all__ = ["main"]
