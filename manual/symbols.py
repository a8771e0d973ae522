"""Symbols that the pages write plainly, such as κ_T and τ^OT, with true subscripts and superscripts."""

import re

_UNTOUCHED = re.compile(r"(<(code|pre|math)\b.*?</\2>|<[^>]*>)", re.S)
_INDEX = r"\{[^{}]*\}|\([^()]*\)|B(?=T)|−?[A-Za-z0-9θ]+"
_SCRIPT = re.compile(rf"(?<![A-Za-z_])([A-Za-zα-ωΛΣℓ])([_^])({_INDEX})")


def _script(found: re.Match[str]) -> str:
    symbol, mark, index = found.groups()
    tag = "sub" if mark == "_" else "sup"
    inner = index[1:-1] if index[0] in "{(" else index
    return f"{symbol}<{tag}>{_SCRIPT.sub(_script, inner)}</{tag}>"


def typeset(page: str) -> str:
    """The HTML of a page with its symbols typeset. Code, equations and tags stay as they are."""
    parts = _UNTOUCHED.split(page)
    texts = [_SCRIPT.sub(_script, text) for text in parts[::3]]
    return "".join(text + kept for text, kept in zip(texts, [*parts[1::3], ""], strict=True))
