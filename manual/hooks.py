"""What the site has beyond the pages: the README as its home, the Python reference, and typeset equations."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import actinbundle as ab
from manual.symbols import typeset

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def _python_reference() -> str:
    parts = ["# Python reference", "The examples assume `import actinbundle as ab`."]
    for title, wanted in (("Functions", str.islower), ("Classes", str.isupper)):
        parts.append(f"## {title}")
        for name in (name for name in dir(ab) if wanted(name[0])):
            options = f"    options:\n      heading: {name}\n      toc_label: {name}"
            parts.append(f"::: {getattr(ab, name).__module__}.{name}\n{options}")
    return "\n\n".join(parts)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = Path("README.md").read_text(encoding="utf-8")
    # Files of the checkout that are not part of the site keep their names, but not their links.
    home = re.sub(r"\[([^\]]*)\]\((?!http|docs/)[^)]*\)", r"\1", home).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "python.md", content=_python_reference()))
    return files


def on_page_content(content: str, **_: object) -> str:
    """Equations become MathML, which browsers typeset without a script or a network."""
    content = _EQUATION.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"),
        content,
    )
    return typeset(content)
