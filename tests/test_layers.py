"""Imports point one way, filters stay behind their protocols, and tests mirror the package."""

import ast
import graphlib
import importlib.util
import pathlib
import re

import probnum_expint

ROOT = pathlib.Path(probnum_expint.__file__).parent
KNOW_PROBNUM = ["public", "_pde", "_inference", "_entry", "_solver", "_solution", "_components"]
LAYERS = [*KNOW_PROBNUM, "_methods", "_stepping", "_posterior", "_states", "_problem"]
LAYERS += ["_guards", "_linalg", "_compiled"]
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}
STRUCTURES = tuple(
    f"probnum_expint._methods.filters.{path.parent.name}"
    for path in ROOT.glob("_methods/filters/*/model.py")
)
STORED_FORMAT = ("probnum_expint._solution.storage", "probnum_expint._entry.pickling")
OUTSIDE_FILTERS = [
    module
    for module in SOURCES
    if not module.startswith("probnum_expint._methods.filters.") and module not in STORED_FORMAT
]


def nodes_of(module):
    return ast.walk(ast.parse(SOURCES[module].read_text("utf-8")))


def imports_of(module):
    """Every import, also those within functions."""
    for node in nodes_of(module):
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


def test_only_the_stored_format_imports_a_concrete_filter():
    assert len(STRUCTURES) >= 4
    found = [(m, t) for m in OUTSIDE_FILTERS for t in IMPORTS[m] if t.startswith(STRUCTURES)]
    assert found == []


def test_only_the_stored_format_names_a_class_of_a_concrete_filter():
    """Also one that another module passes on, or whose name stands in a string."""
    classes = {
        node.name
        for module in SOURCES
        if module.startswith(STRUCTURES)
        for node in nodes_of(module)
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    }
    assert {"SplitModel", "TangentGaussian", "MatrixFreeFilter", "GeneralTrial"} <= classes
    fields = {ast.Name: "id", ast.Attribute: "attr", ast.alias: "name", ast.Constant: "value"}
    found = [
        (module, name)
        for module in OUTSIDE_FILTERS
        for node in nodes_of(module)
        if type(node) in fields and (name := getattr(node, fields[type(node)])) in classes
    ]
    assert found == []


def test_the_loop_names_no_method_and_tests_for_none():
    """The order of the layers keeps their classes out, and this keeps out their words."""
    words = re.compile(
        r"collocat|radau|stages|rosenbrock|adams|\bfilter\b|filters|gaussian|scheme|\bEK[01L]\b",
        re.IGNORECASE,
    )
    loop = [module for module in SOURCES if module.startswith("probnum_expint._stepping")]
    assert len(loop) > 20
    assert [(m, w) for m in loop for w in words.findall(SOURCES[m].read_text("utf-8"))] == []
    tested = [
        (module, ast.unparse(node))
        for module in loop
        for node in nodes_of(module)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("isinstance", "hasattr", "cast")
    ]
    assert [each for each in tested if re.search("stepper|method|trial|state", each[1])] == []


def test_the_methods_do_not_know_each_other():
    def family(module):
        return module.split(".")[2] if module.startswith("probnum_expint._methods.") else None

    pairs = {(family(m), family(target)) for m in SOURCES for target in IMPORTS[m]}
    assert {pair for pair in pairs if all(pair) and pair[0] != pair[1]} == set()


def test_the_folders_of_the_tests_mirror_the_package():
    tests = pathlib.Path(__file__).parent
    folders = {path.parent.relative_to(tests).parts for path in tests.glob("*/**/*.py")}
    strays = [
        (layer, *inner)
        for layer, *inner in folders
        if layer not in ("data", "public", "support")
        and not ROOT.joinpath(f"_{layer}", *inner, "__init__.py").exists()
    ]
    assert folders and strays == []
