"""Every public function and constructor documents its arguments, with an example that runs."""

import doctest
import inspect
import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

import actinbundle as ab

CALLED = [name for name in ab.__all__ if name[0].islower()]
CALLED += ["Model", "Trap", "ConstantForce", "Monomers", "Units", "Trace", "Hydrolysis", "Change"]


@pytest.mark.parametrize("name", CALLED)
def test_arguments_are_documented_and_the_example_runs(name, root, tmp_path, monkeypatch):
    shutil.copytree(root / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(ab, name))
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", text.partition("Parameters\n")[2], re.M)))
    assert {key for key in inspect.signature(getattr(ab, name)).parameters if key[0] != "_"} <= set(listed)
    example = doctest.DocTestParser().get_doctest(text, {"ab": ab}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", CALLED)
def test_what_a_function_returns_is_documented_and_exported(name):
    returned = inspect.signature(getattr(ab, name)).return_annotation
    if returned is not None:
        assert "Returns\n" in inspect.getdoc(getattr(ab, name))
        assert isinstance(returned, str) or getattr(ab, returned.__name__) is returned


@pytest.mark.long
def test_the_notebook_runs_and_shows_tables_and_figures(root):
    notebook = nbformat.read(root / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": root / "examples"}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("<table>" in data.get("text/html", "") for data in shown) >= 3
    assert sum("image/png" in data for data in shown) >= 3
