"""Imports point one way and form no cycle, also inside functions and under TYPE_CHECKING.

import-linter finds packages on the file system, so it cannot follow nsptgen/_folders.py.
"""

import ast
import graphlib
import re

import pytest
from nsptgen.codegen.physics.models import MODELS

from tests.helpers import ROOT

LAYERS = ("codegen", "runtime", "analysis")
"""Each may import those before it."""


def import_graph(root):
    """For each module of the three folders, the others that it imports."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for layer in LAYERS
        for path in (root / layer).rglob("*.py")
    }
    return {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imported_names(path)
            if name.split(".")[0] in LAYERS
        }
        for module, path in paths.items()
    }


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            assert name.split(".")[0] not in LAYERS, f"{path} must import nsptgen.{name}"
            yield name.removeprefix("nsptgen.")


def upward_imports(graph):
    def layer(module):
        return LAYERS.index(module.split(".")[0])

    return [(user, used) for user in graph for used in graph[user] if layer(used) > layer(user)]


def test_imports_point_one_way():
    assert upward_imports(import_graph(ROOT)) == []


def test_imports_form_no_cycle():
    graph = import_graph(ROOT)
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize(
    ("room", "foreign"),
    [
        ("backends", ["physics"]),
        ("physics", ["backends", "build"]),
        ("program", ["physics", "backends", "build"]),
    ],
)
def test_physics_and_back_ends_meet_only_in_the_program(room, foreign):
    for module, imported in import_graph(ROOT).items():
        if module.startswith(f"codegen.{room}"):
            assert not [x for x in imported if x.startswith(tuple(f"codegen.{f}" for f in foreign))]


ROOMS = {
    "analysis": "data read statistics series fitting summation export report planning",
    "runtime": "parameters parallel io engines chains campaign",
}
"""Each may import those before it. The other modules at the top of a folder come last."""


@pytest.mark.parametrize("folder", ROOMS)
def test_imports_between_rooms_point_one_way(folder):
    rooms = ROOMS[folder].split()
    assert {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")} <= set(rooms)

    def place(module):
        return [*rooms, name := f"{module}.".split(".")[1]].index(name)

    assert [
        (user, used)
        for user, imported in import_graph(ROOT).items()
        for used in imported
        if user.startswith(folder) and used.startswith(folder) and place(used) > place(user)
    ] == []


def declared_names():
    """Return the name of every model, field and procedure that a program declares."""
    names = set(MODELS)
    for model in MODELS.values():
        target, N = model.target, model.target.only_N or 3
        names |= {name for each in target.state(N, 4, True) for name in each.fields}
        names |= {name for row in target.noise(N, 4, True).rows for name in row.fields}
        names |= {each.procedure for each in (*target.upkeep(N, 16, 0.1), *target.charges(N, 4))}
        names |= {type(target).__name__}
    others = "energy_sum control_sum magnetisation link_trace kick drift refresh P[U]"
    return names | set(others.split())


def test_the_runtime_knows_no_field_model_or_procedure_by_name():
    """Only the default of an argument may name a model."""
    names, found = declared_names(), []
    for path in (ROOT / "runtime").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        defaults = [
            x for node in nodes if isinstance(node, ast.arguments) for x in node.kw_defaults
        ]
        texts = {x.value for x in nodes if isinstance(x, ast.Constant) and x not in defaults}
        imported = list(imported_names(path))
        found += [(path.name, x) for x in names & (texts | {x.split(".")[-1] for x in imported})]
        found += [(path.name, x) for x in imported if re.search(r"physics\.(fields|targets)", x)]
    assert found == []


def test_the_checks_see_an_import_inside_a_function(tmp_path):
    for name, source in {
        "codegen/a.py": "def f():\n    from nsptgen.runtime import b\n",
        "runtime/b.py": "from nsptgen.codegen.a import f\n",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(source)
    graph = import_graph(tmp_path)
    assert upward_imports(graph) == [("codegen.a", "runtime.b")]
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()
