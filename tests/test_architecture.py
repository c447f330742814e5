"""The layers of docs/architecture.md."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bmp_cli

PACKAGE = Path(bmp_cli.__file__).parent
# From the top down. A part may import only from its own inside and from later lines.
LAYERS = [
    "__main__",
    "cli __init__",
    "experiments",
    "cluster reports",
    "files",
    "estimators",
    "api",
    "batch",
    "task",
    "strategies patches lines",
    "run",
    "solvers",
    "tables",
    "core",
    "errors notes _version",
]
DEPTHS = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def imports(statements):
    """The package's own modules that these statements import, with `__init__` spelled out."""
    for node in statements:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            candidates = name, f"{name}.__init__", name.rpartition(".")[0]
            if name.split(".")[0] == "bmp_cli":
                yield next(
                    (each for each in candidates if each in TREES), f"{candidates[2]}.__init__"
                )


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def test_imports_point_down_the_layers():
    edges = {
        (module.split(".")[1], imported.split(".")[1])
        for module, tree in TREES.items()
        for imported in imports(ast.walk(tree))
    }
    assert ("run", "solvers") in edges
    assert not {(a, b) for a, b in edges if a != b and DEPTHS[a] >= DEPTHS[b]}


def test_modules_import_each_other_in_no_cycle():
    graph = {module: set(imports(tree.body)) for module, tree in TREES.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("bmp_cli.run") < order.index("bmp_cli.api.solving")
