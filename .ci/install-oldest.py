"""Install every lower bound of pyproject.toml, exactly, into the Python that runs this script."""

import subprocess
import sys
import tomllib
from pathlib import Path


def pins(requirements: list[str]) -> list[str]:
    if unbounded := [each for each in requirements if ">=" not in each]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    return [each.replace(">=", "==") for each in requirements]


def install(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *words], check=True)


settings = tomllib.loads(Path("pyproject.toml").read_text())
extras = settings["project"]["optional-dependencies"]
required = pins(settings["project"]["dependencies"] + settings["build-system"]["requires"])
optional = pins([each for name in extras.keys() - {"dev", "docs"} for each in extras[name]])

# pyerrors asks for a newer Matplotlib and iminuit than we do, for parts of it that we do not use.
# So the extras come first, with libraries that suit our NumPy, and then our own bounds are set.
install(*optional, *(pin for pin in required if pin.startswith(("numpy=", "scipy="))))
install("--no-warn-conflicts", *required)
install("--no-deps", "--no-build-isolation", "--editable", ".")
print("installed", *required, *optional)
