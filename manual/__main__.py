"""Refresh the parts of the pages that come from the code: the table of methods, outputs and figures.

A page's examples run in a scratch folder. A `text` block that follows one directly gets what it printed, and
a figure that it wrote is kept if the page shows a figure of that name.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from manual.sketch import draw_sketch
from theory import reach

_EXAMPLE = re.compile(r"^```(sh|python)\n((?:(?!```).*\n)*)```\n(\n```text\n(?:(?!```).*\n)*```\n)?", re.M)
_METHODS = "<!-- make docs: methods -->"
_DEMO = (
    "actinbundle compare examples/four_filaments.toml --seed 1 --plot docs/figures/compare.png --overwrite"
)
"""The README shows the figure of `make demo`."""


def _printed(language: str, code: str, folder: str) -> str:
    commands = [[sys.executable, "-c", code]] if language == "python" else [
        [sys.executable, "-m", *shlex.split(line, comments=True)]
        for line in code.replace("\\\n", "").splitlines()
        if line.startswith("actinbundle ")
    ]  # fmt: skip
    outputs = [subprocess.check_output(command, cwd=folder, encoding="utf-8") for command in commands]
    return "\n".join(line.rstrip() for line in "".join(outputs).strip().splitlines())


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    if _METHODS in text:
        before, _, after = text.split(_METHODS)
        text = f"{before}{_METHODS}\n\n{reach.table()}\n\n{_METHODS}{after}"
    if any(example[3] for example in _EXAMPLE.finditer(text)):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree("examples", Path(folder, "examples"))

            def run(example: re.Match[str]) -> str:
                printed = _printed(example[1], example[2], folder)
                output = f"\n```text\n{printed}\n```\n" if example[3] else ""
                return f"```{example[1]}\n{example[2]}```\n{output}"

            text = _EXAMPLE.sub(run, text)
            for figure in re.findall(r"\(figures/([\w.]+)\)", text):
                if Path(folder, figure).exists():
                    shutil.copyfile(Path(folder, figure), page.parent / "figures" / figure)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    draw_sketch(Path("docs/figures/experiment.png"))
    _printed("sh", _DEMO, ".")
    for page in sorted(Path("docs").glob("*.md")):
        refresh(page)
