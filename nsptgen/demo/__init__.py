"""`nsptgen demo`: a small study, from the kernel to the report, by the ordinary commands."""

from nsptgen.demo.command import main

__all__ = ["main"]
