"""The layout's rules, and the examples in the manual."""

import ast
import graphlib
import re
import shutil
from pathlib import Path

import pytest

import actinbundle as ab
from actinbundle.cli.main import app
from manual.symbols import typeset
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


def solver_nodes():
    for folder in ("theory", "mastereq", "stochastic", "actinbundle/solvers"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield path.relative_to(ROOT).as_posix(), node


def test_solvers_ask_the_load_and_the_law_and_not_the_model():
    readers = {
        path
        for path, node in solver_nodes()
        if isinstance(node, ast.Attribute)
        and node.attr in ("stiffness", "force", "persistence_length", "force_law")
        and ast.unparse(node.value).endswith("model")
    }
    owners = {"theory/model/parameters.py", "theory/model/keys.py", "theory/results/datasets.py"}
    assert readers == owners


def test_solvers_ask_the_kinetics_and_not_whether_there_is_hydrolysis():
    readers = {
        path
        for path, node in solver_nodes()
        if isinstance(node, ast.Attribute) and node.attr in ("hydrolysis", "ageing", "paper_kinetics")
    }
    # These two are the master equation and the sampler of hydrolysis itself.
    of_subunits = {"mastereq/subunits.py", "stochastic/fastwall/ageing.py"}
    owners = {path for path in readers if path.startswith(("theory/model/", "theory/kinetics/"))}
    assert readers - owners == of_subunits | {"theory/results/datasets.py"}


def test_solvers_make_one_assignment_a_line():
    assert not [
        f"{path}:{node.lineno}"
        for path, node in solver_nodes()
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]


def test_the_manual_has_the_table_that_chooses_the_methods():
    assert reach.table() in (ROOT / "docs/solvers.md").read_text(encoding="utf-8"), "Run `make docs`."


def test_the_reference_covers_every_public_name_and_command():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in [*ab.__all__, *(name for name in app if not name.startswith("-"))]:
        assert f"`{name}" in reference
    assert all(getattr(ab, name) for name in ab.__all__)


def function_in(path, name):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return next(node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == name)


def test_each_equation_leads_to_a_function_that_names_it_and_to_a_test():
    rows = re.findall(r"^\| \(.*", (ROOT / "docs/equations.md").read_text("utf-8"), re.M)
    assert len(rows) > 20
    for row in rows:
        equations, _, function, derivation, test = (cell.strip() for cell in row.strip("|").split("|"))
        name, path = re.findall("`(.*?)`", function)
        assert equations.split(", ")[0] in ast.get_docstring(function_in(ROOT / path, name))
        assert not derivation or ab.derive(derivation.strip("`"))
        if test != "audit":
            name, path = re.findall("`(.*?)`", test)
            assert function_in(ROOT / "tests" / path, name)


def test_the_site_typesets_symbols_and_leaves_code_alone():
    page = '<p id="a_b">α_{j+1}/α_j, k_BT, τ^OT, e^(−F/N_f), safe_trap <code>x_error</code></p>'
    assert typeset(page) == (
        '<p id="a_b">α<sub>j+1</sub>/α<sub>j</sub>, k<sub>B</sub>T, τ<sup>OT</sup>, '
        "e<sup>−F/N<sub>f</sub></sup>, safe_trap <code>x_error</code></p>"
    )


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.long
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
