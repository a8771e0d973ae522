"""One column of a file: its name and its unit, and what these say that it holds."""

import re
import unicodedata
from typing import NamedTuple

from actinbundle.traces.spellings import OTHER_MEANINGS, Unit, raw_unit_of, unit_of

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]\s*")
_SUFFIXED = re.compile(r"(.*\S)\s*(\sin\s|[/_,\s])\s*(\S+)")
_JOINTS = re.compile(r"\sin\s|[/_,\s]")
_WITH_ITS_ERROR = re.compile(r"(?<=\w)\s*(?:±|\+/-)\s*[^\s()\[\]]*")
"""As in "Velocity ± SD", whose cells hold both."""
_INITIALS = re.compile(r"\b([^\W\d_])\.(?=[^\W\d_]\b)")
"""A full stop within an abbreviation such as "s.e.m."."""
_NAMES = {
    "time": r"(.* )?time( .*)?|t|position t|timestamps?|datetime|clock|elapsed|zeit|temps|tiempo|tempo",
    "frame": r"(frames?|slice)( (n|no|nr|number|index|id))?",
    "length": r"(?!position t$)(.* )?(position|pos|displacement|length|extension|distance)( .*)?|[lxyz]",
    "force": r"(.* )?(force|load)( .*)?|f|kraft",
    "velocity": r"(.* )?(velocity|speed|vel|v|(growth|elongation|polymeri[sz]ation) rate)( .*)?",
}
"""Patterns for the words of a name, joined by spaces."""
_ERRORS = {
    *("std", "stdev", "stddev", "stderr", "sd", "se", "sem", "sigma", "σ", "deviation"),
    *("err", "error", "errors", "uncertainty", "dv", "δv"),
}
_STATISTICS = _ERRORS | {"var", "variance", "rms", "noise", "precision", "residual", "residuals"}
_DURATIONS = {"exposure", "integration", "dwell", "interval", "step", "delta", "dt", "lag", "delay", "period"}
_SETTINGS = {
    *("setpoint", "set", "target", "threshold", "limit", "rest", "pixel"),
    *("radius", "diameter", "wavelength", "persistence"),
}
_PARTS = {"trap", "stage", "piezo", "laser", "mirror", "focus", "objective"}
_OF_THE_BEAD = {"bead", "displacement", "distance", "width", "force", "load"}
"""With one of these words, a name that mentions a part of the instrument is still that of a measurement."""

_TRACK_WORDS = {
    *("bead", "track", "trace", "trajectory", "traj", "particle", "probe", "roi", "run", "trial", "id"),
    *("filament", "bundle", "object", "spot", "molecule", "cell", "experiment", "replica", "replicate"),
    *("microtubule", "mt", "kymograph"),
}
_NUMBERING_WORDS = {"of", "the", "no", "n", "number", "num", "nr", "index", "name", "label"}
"""A name is that of tracks if it has one of the words above, and otherwise only these."""


class Column(NamedTuple):
    title: str
    """As the file has it."""
    name: str
    """The title without its unit, in lower case."""
    unit: str
    """As written, or empty."""
    aliases: tuple[str, ...] = ()
    group: str = ""
    """A sheet, or a group of channels. Only columns of one group share their rows."""
    folder: str = ""
    """The structure or folder that holds an array. A clock in the same one is preferred."""
    samples: int | None = None
    """Its length, where that is known without reading it."""
    timed: bool = False
    """Whether it brings its own clock."""
    hidden: bool = False
    """Whether it lies on a hidden sheet."""
    remark: str = ""
    """What a user should know if this column is read."""
    unexplained: str = ""
    """A property that bears on its scale, and that the reader cannot apply."""

    @property
    def full_title(self) -> str:
        return f"{self.group}/{self.title}" if self.group else self.title

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W_]+", _INITIALS.sub(r"\1", self.name))

    def answers_to(self, key: str) -> bool:
        names = [name for name in (self.title, self.name, *self.aliases) if name]
        return _folded(key) in {_folded(form) for name in names for form in (name, f"{self.group}/{name}")}

    def named_as(self, kind: str) -> bool:
        """Whether its name suggests `kind`: "time", "frame", "length", "force" or "velocity"."""
        return bool(re.fullmatch(_NAMES[kind], " ".join(self.words)))

    @property
    def known_unit(self) -> Unit | None:
        """Its unit, if that is one of ours. A spelling such as uM counts only if the name agrees."""
        unit = unit_of(self.unit)
        if unit and self.unit in OTHER_MEANINGS and not self.named_as(unit.kind):
            return None
        return unit

    def measures(self, kind: str) -> bool:
        return self.known_unit is not None and self.known_unit.kind == kind

    @property
    def counts_frames(self) -> bool:
        raw = raw_unit_of(self.unit)
        return not self.known_unit and (self.named_as("frame") or bool(raw and raw.kind == "frames"))

    @property
    def states_errors(self) -> bool:
        """Whether its name is that of an error or a standard deviation."""
        return bool(_ERRORS.intersection(self.words)) or self.name.startswith(("±", "+/-"))

    def may_hold(self, kind: str) -> bool:
        """Whether it could hold values of this `kind`. Its unit says so, or else its name."""
        if self.states_errors or _STATISTICS.intersection(self.words):
            return False
        if kind == "time" and _DURATIONS.intersection(self.words):
            return False
        return self.measures(kind) if self.known_unit else self.named_as(kind)

    @property
    def describes_apparatus(self) -> bool:
        """Whether its name is that of a setting or a part of the instrument, as "Trap position" is."""
        words = set(self.words)
        names_part = bool(words & _PARTS) and not words & _OF_THE_BEAD and not self.measures("force")
        return names_part or bool(words & _SETTINGS)

    @property
    def is_stage(self) -> bool:
        """Whether its name is that of a stage's own position, and not of a setting for it."""
        words = set(self.words)
        return bool(words & {"stage", "piezo"}) and not words & (_SETTINGS | _STATISTICS)

    @property
    def names_tracks(self) -> bool:
        """Whether it is called something like "TRACK_ID", "TrackID" or "ID of track"."""
        words = {word.removesuffix("id") or word for word in self.words} - _NUMBERING_WORDS
        return bool(words) and words <= _TRACK_WORDS and self.known_unit is None

    @property
    def is_known(self) -> bool:
        return self.known_unit is not None or any(map(self.named_as, _NAMES))


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def _suffix_is_unit(name: str, joint: str, suffix: str) -> bool:
    """A lone capital after a space may as well be a label, as in "Bead N", so the name must agree."""
    unit = unit_of(suffix)
    if unit is None or (suffix in OTHER_MEANINGS and len(suffix) == 1):
        return False
    lone_capital = len(suffix) == 1 and suffix.isupper() and joint.isspace()
    return not lone_capital or Column("", _folded(name), "").named_as(unit.kind)


def _split_off_unit(name: str) -> tuple[str, str]:
    """A name without the unit that ends it, and that unit. One of velocity may have joints of its own."""
    if unit_of(name):
        return name, ""
    for joint in _JOINTS.finditer(name):
        unit = unit_of(name[joint.end() :])
        if unit and unit.kind == "velocity" and joint.start():
            return name[: joint.start()].rstrip(" /"), name[joint.end() :].strip()
    suffixed = _SUFFIXED.fullmatch(name)
    return (suffixed[1], suffixed[3]) if suffixed and _suffix_is_unit(*suffixed.groups()) else (name, "")


def parse_column(title: str, stated: str = "") -> Column:
    """A column whose title may end in its unit, as in "x (nm)" or "t/ms".

    A unit that the file has `stated` apart from the title wins. Only a proper unit in brackets outweighs one
    that is no time, length or force, since programs write "Volts" wherever nothing else was set.
    """
    title = title.strip()
    stated = stated.strip()
    name = unicodedata.normalize("NFKC", title)  # full-width brackets become plain ones
    name = _WITH_ITS_ERROR.sub("", name)
    bracketed = _BRACKETED.fullmatch(name)
    name, written = bracketed.groups() if bracketed else _split_off_unit(name)
    title_wins = bracketed and unit_of(written) and not unit_of(stated)
    unit = written if title_wins or not stated else stated
    remark = ""
    if stated and unit_of(written) and unit_of(written) != unit_of(stated):
        remark = f"The title {title!r} says {written}, and the file states {stated}. It was read in {unit}."
    return Column(title, _folded(name.strip(" ,_")), unit, remark=remark)


def is_caption(line: str) -> bool:
    """Whether a line of text names a track, as "Filament 2" or "# bead B" does."""
    name = re.sub(r"\d+|\b[a-z]\b", " ", line.casefold())
    return Column(line, name, "").names_tracks
