"""Imports point one way."""

import ast
import graphlib
import importlib.util
import pathlib

import probnum_expint

ROOT = pathlib.Path(probnum_expint.__file__).parent
KNOW_PROBNUM = ["public", "_inference", "_entry", "_solver", "_solution", "_components"]
LAYERS = [*KNOW_PROBNUM, "_stepping", "_posterior", "_filters", "_problem", "_guards", "_linalg"]
LAYERS.append("_compiled")
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}


def imports_of(module):
    """Every import, also those within functions."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            base = importlib.util.resolve_name(relative, module.rpartition(".")[0])
            for name in (f"{base}.{alias.name}" for alias in node.names):
                yield name if {name, f"{name}.__init__"} & set(SOURCES) else base


IMPORTS = {module: set(imports_of(module)) for module in SOURCES}


def depth(module):
    folder = module.split(".")[1]
    is_public = not folder.startswith("_") or folder == "__init__"
    return LAYERS.index("public" if is_public else folder)


def test_no_layer_imports_one_above_it():
    upwards = [
        (module, target)
        for module, targets in IMPORTS.items()
        for target in targets
        if target.startswith("probnum_expint") and depth(target) < depth(module)
    ]
    assert upwards == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) > len(SOURCES)


def test_the_lower_layers_do_not_know_probnum():
    users = [m for m, found in IMPORTS.items() if any(t.split(".")[0] == "probnum" for t in found)]
    assert {LAYERS[depth(module)] for module in users} == set(KNOW_PROBNUM)


def test_the_map_names_every_layer():
    text = (pathlib.Path(__file__).parents[1] / "docs/contributing.md").read_text("utf-8")
    assert [layer for layer in LAYERS[1:] if f"`{layer}/" not in text] == []
