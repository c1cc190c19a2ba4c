"""Imports run one way, and the list of packages is whole."""

import ast
import configparser
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "confpredict"
# Each may import only those before it. docs/contributing.md has the same order.
ORDER = [
    *("_arrays", "_errors", "_progress", "_numerics", "_frames", "_advice", "_formula", "_terms"),
    *("_design", "_doubts", "_families", "_models", "_scores", "_methods", "_responses"),
    *("_calibration", "_fit", "_report", "_diagnostics", "_plots", "_results", "_conformal"),
    *("_studies", "_datasets", "_old_paths", "__init__", "__main__"),
]


def imported_by(path):
    """The parts of the package that a file imports, also inside functions."""
    folder = ("confpredict", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            targets = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = folder[: len(folder) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            targets = [[*start, *module, alias.name] for alias in node.names]
        else:
            continue
        for first, *rest in targets:
            if first == "confpredict":
                yield rest[0] if rest and rest[0] in ORDER else "__init__"


def files_of(part):
    return list((PACKAGE / part).rglob("*.py")) or [PACKAGE / f"{part}.py"]


def test_every_part_has_its_place():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_imports_run_one_way(part):
    later = ORDER[ORDER.index(part) + 1 :]
    backward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in files_of(part)
        for name in imported_by(path)
        if name in later
    ]
    assert backward == []


def test_the_wheel_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {".".join(p.parent.relative_to(ROOT).parts) for p in PACKAGE.rglob("__init__.py")}
    assert set(setup["options"]["packages"].split()) == found | {"confpredict._data"}
