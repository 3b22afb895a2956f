"""`lint-imports` orders the packages. This looks within them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import linksim

PACKAGE = Path(linksim.__file__).parent


def test_no_files_import_each_other_in_a_circle_even_for_types():
    files = {
        ".".join(f.relative_to(PACKAGE.parent).with_suffix("").parts): f
        for f in PACKAGE.rglob("*.py")
    }
    imports = {
        module: files.keys()
        & {
            name
            for node in ast.walk(ast.parse(file.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        for module, file in files.items()
    }
    assert "linksim.errors" in imports["linksim.limits"]
    assert len(list(TopologicalSorter(imports).static_order())) == len(files)  # or CycleError
