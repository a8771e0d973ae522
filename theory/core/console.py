"""Text for a console that lacks Greek letters and mathematical signs."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {
    "⟨": "<", "⟩": ">", "≥": ">=", "≤": "<=", "≈": "~", "−": "-", "–": "-", "±": "+/-", "×": "x", "′": "'",
    "→": "->", "∞": "inf", "√": "sqrt", "∂": "d", "∝": "~", "½": "1/2", "⁻": "^-", "²": "^2", "³": "^3",
    "µ": "u", "°": "deg", "·": "*", "…": "...",
}  # fmt: skip


def _spell(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and words[2:3] == ["LETTER"]:
        return words[3].capitalize() if words[1] == "CAPITAL" else words[3].lower()
    if unicodedata.combining(character):
        return ""
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()


def legible(text: str) -> str:
    """`text` with what standard output cannot show spelled out: ρ becomes rho."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {character for character in set(text) if not character.encode(encoding, "ignore")}
    return text.translate({ord(character): _spell(character) for character in lacking})


def spell_out(stream: io.TextIOWrapper) -> None:
    """Make everything written to `stream` legible. This is for a program that owns its process."""

    def handler(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(_spell, error.object[error.start : error.end])), error.end

    codecs.register_error("actinbundle", handler)
    stream.reconfigure(errors="actinbundle")
