"""Where the folders are installed. All other settings are in pyproject.toml."""

from setuptools import find_namespace_packages, setup

CODE = ["codegen", "runtime", "analysis"]
FOLDERS = [*CODE, "templates"]
patterns = [pattern for name in FOLDERS for pattern in (name, f"{name}.*")]

setup(
    # The code goes inside `nsptgen`. At the top only the aliases remain: see nsptgen/_folders.py.
    packages=[
        *find_namespace_packages(include=["nsptgen", "nsptgen.*"]),
        *(f"nsptgen.{name}" for name in find_namespace_packages(include=patterns)),
        "nsptgen.example_data",
        *CODE,
    ],
    package_dir={f"nsptgen.{name}": name for name in FOLDERS}
    | {"nsptgen.example_data": "examples/paper/data"},
    package_data={"": ["*.j2", "*.json"]},
)
