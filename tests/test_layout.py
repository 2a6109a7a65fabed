"""The shape of the code, as docs/architecture.md gives it."""

import ast
import graphlib
import re

import pytest

from tests.support import ROOT

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()
LAYERS = re.findall(r"^\| `(\w+)/` \|", ARCHITECTURE.partition("\n## ")[0], re.MULTILINE)
SOURCES = sorted((ROOT / "gpu_epistasis").rglob("*.py"))


def imported(source):
    """The package's modules that some source imports, as the words below `gpu_epistasis`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            package, *words = name.split(".")
            if package == "gpu_epistasis" and words:
                yield words


def forbidden(own, other):
    if other[0] not in LAYERS:
        return False
    if own[0] not in LAYERS:
        return True
    analyses = {path.name for path in (ROOT / "gpu_epistasis/analyses").iterdir() if path.is_dir()}
    if own[0] == other[0] == "analyses":
        return other[1] in analyses and other[1] != own[1]
    return LAYERS.index(other[0]) < LAYERS.index(own[0])


def test_imports_point_down_the_layers_and_never_to_a_sibling_analysis():
    packages = {path.parent.name for path in (ROOT / "gpu_epistasis").glob("*/__init__.py")}
    assert packages == set(LAYERS)
    faults = []
    for path in SOURCES:
        own = path.relative_to(ROOT / "gpu_epistasis").parts
        if own not in [("__init__.py",), ("__main__.py",)]:
            faults += [
                (own, other) for other in imported(path.read_text()) if forbidden(own, other)
            ]
    assert not faults


@pytest.mark.parametrize(
    ("own", "source"),
    [
        (("models", "null.py"), "from gpu_epistasis import analyses"),
        (("stats", "tails.py"), "import gpu_epistasis.cohort.cohort"),
        (("analyses", "gxe", "scan.py"), "from gpu_epistasis.analyses.pairs.scan import scan"),
        (("analyses", "run.py"), "from gpu_epistasis.analyses import meta"),
    ],
)
def test_a_wrong_import_is_caught(own, source):
    assert any(forbidden(own, other) for other in imported(source))


def test_no_headers_include_each_other_in_a_circle():
    includes = {
        path: [
            (path.parent / name).resolve()
            for name in re.findall(r'#include "(.+)"', path.read_text())
        ]
        for path in (ROOT / "kernels").resolve().rglob("*.*")
    }
    assert set(graphlib.TopologicalSorter(includes).static_order()) == set(includes)


def test_only_a_screen_s_own_module_tests_its_name():
    names = "|".join(["glm", "ueki", "boost", "joint-effects"])
    testing = re.compile(rf"""(==|!=| in) \(?["']({names})["']""")
    assert [path for path in SOURCES if testing.search(path.read_text())] == []


def dense_tricks(source):
    """Several assignments on a line, other than a swap; and a tuple that is made to be splatted."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Starred) and isinstance(node.value, ast.Tuple):
            yield node.lineno
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
            targets = getattr(node.targets[0], "elts", [])
            used = {ast.unparse(part) for part in ast.walk(node.value)}
            if targets and not all(ast.unparse(target) in used for target in targets):
                yield node.lineno


def test_the_source_has_one_assignment_a_line():
    assert list(dense_tricks("a, b = 1, 2\nf(*(a, b))\na, b = b, a")) == [1, 2]
    assert [(path, line) for path in SOURCES for line in dense_tricks(path.read_text())] == []
