"""The layout's rules, and the examples in the manual."""

import ast
import graphlib
import re
import shutil
from pathlib import Path

import pytest

import actinbundle as ab
from actinbundle.cli.main import app
from theory import reach

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MAY_IMPORT = {
    "theory": set(),
    "mastereq": {"theory"},
    "stochastic": {"theory"},
    "actinbundle": {"theory", "mastereq", "stochastic"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {
                    (getattr(node, "module", None) or alias.name).split(".")[0] for alias in node.names
                }
    assert imported & {*MAY_IMPORT, "validation", "benchmarks"} <= MAY_IMPORT[package] | {package}


def test_no_import_goes_in_a_circle():
    """Imports inside functions count too."""
    paths = [path for package in MAY_IMPORT for path in (ROOT / package).rglob("*.py")]
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }
    graph = {}
    for name, path in modules.items():
        lines = [
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        wanted = [(line.module, f"{line.module}.{alias.name}") for line in lines for alias in line.names]
        graph[name] = {inner if inner in modules else outer for outer, inner in wanted} & modules.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_manual_has_the_table_that_chooses_the_methods():
    assert reach.table() in (ROOT / "docs/solvers.md").read_text(encoding="utf-8"), "Run `make docs`."


def test_the_reference_covers_every_public_name_and_command():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in [*ab.__all__, *(name for name in app if not name.startswith("-"))]:
        assert f"`{name}" in reference
    assert all(getattr(ab, name) for name in ab.__all__)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_run(page, cli, tmp_path):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("actinbundle "):
            status, _, errors = cli(line.removeprefix("actinbundle ").split("  #")[0])
            assert status == 0, errors
    exec("\n".join(blocks(page, "python")), {})
