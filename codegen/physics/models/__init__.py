"""The models. A file here that sets MODEL is one, under the file's name."""

import importlib
import pkgutil

from nsptgen.codegen.physics.model import Model

USUAL_MODEL = "pcm"
MODELS: dict[str, Model] = {
    file.name: importlib.import_module(f"{__name__}.{file.name}").MODEL
    for file in sorted(pkgutil.iter_modules(__path__), key=lambda file: file.name != USUAL_MODEL)
}
