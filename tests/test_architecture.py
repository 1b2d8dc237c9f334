"""The rules of docs/architecture.md that the source can be held to."""

import ast
import graphlib
import importlib.util
from collections import Counter
from pathlib import Path

import pytest

import sklife

PACKAGE = Path(sklife.__file__).parent
FAMILIES = {"_life_course", "_spline", "_latency", "_compartmental", "_case_crossover"}
ESTIMATORS = {"_estimator", "_regression"} | FAMILIES
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}


def module_name(path):
    return ".".join(("sklife", *path.with_suffix("").parts)).removesuffix(".__init__")


def imports(path):
    """Our modules that a file imports, even inside a function or for types alone."""
    known, package = set(map(module_name, TREES)), ".".join(("sklife", *path.parent.parts))
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{alias.name}") in known else base for alias in node.names)


def test_no_imports_go_in_a_circle():
    assert len(list(graphlib.TopologicalSorter({module_name(p): set(imports(p)) for p in TREES}).static_order())) > 100


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("_inference", {"_data", "_designs", "_results"} | ESTIMATORS | {"_terms"}),
        ("_designs", {"_data", "_results", "_terms"} | ESTIMATORS),
        ("_pooling", {"_data", "_results", "_terms"} | ESTIMATORS),
        ("_data", {"_terms"} | ESTIMATORS),
        ("_results", {"_terms"} | ESTIMATORS),
        ("_terms", ESTIMATORS),
        ("_estimator", {"_regression"} | FAMILIES),
        ("_regression", FAMILIES),
        *((family, FAMILIES - {family}) for family in sorted(FAMILIES)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_layers_look_only_down(folder, forbidden):
    used = {name.split(".")[1] for path in TREES if path.parts[0] == folder for name in imports(path)}
    assert used
    assert not used & forbidden


@pytest.mark.parametrize("where", ["plot", "_storage", "_checkpoints", "simulation.py", "_estimator/comparison.py"])
def test_nothing_reaches_into_private_names(where):
    trees = [tree for path, tree in TREES.items() if path.as_posix().startswith(where)]
    attributes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    private = [ast.unparse(node) for node in attributes if node.attr[0] == "_" and not node.attr.endswith("__")]
    assert attributes
    assert [name for name in private if not name.startswith("self._")] == []


def test_no_two_classes_share_a_name():
    classes = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name in names if names[name] > 1] == []
