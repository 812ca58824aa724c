"""Where the folders are installed. All other settings are in pyproject.toml."""

from setuptools import find_namespace_packages, setup

CODE = ["codegen", "runtime", "analysis"]
FOLDERS = [*CODE, "templates"]
patterns = [pattern for name in FOLDERS for pattern in (name, f"{name}.*")]

setup(
    # The code goes inside `nsptgen`. The short names are modules: see nsptgen/_short_names.py.
    packages=[
        *find_namespace_packages(include=["nsptgen", "nsptgen.*"], exclude=["*.short-names"]),
        *(f"nsptgen.{name}" for name in find_namespace_packages(include=patterns)),
        "nsptgen.example_data",
    ],
    py_modules=CODE,
    package_dir={"": "nsptgen/short-names", "nsptgen": "nsptgen"}
    | {f"nsptgen.{name}": name for name in FOLDERS}
    | {"nsptgen.example_data": "examples/paper/data"},
    options={"egg_info": {"egg_base": "."}},
    package_data={"": ["*.j2", "*.json"]},
)
