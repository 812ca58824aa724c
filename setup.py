"""All settings are in pyproject.toml. Kernels are compiled on first use, not here."""

from setuptools import setup

setup()
