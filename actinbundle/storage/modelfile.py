"""Model files: TOML whose keys are the names of the model's flags."""

import tomllib
from pathlib import Path

from actinbundle.storage.disk import check_input, detect_encoding
from theory.core.checks import keyword
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import MODEL_KEYS, model_from_dict
from theory.model.parameters import Model


def read_keys(path: str | Path) -> Json:
    raw = check_input(path, "model file", 1e6).read_bytes()
    try:
        values = tomllib.loads("\n".join(raw.decode(detect_encoding(raw), errors="replace").splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, with decimal points, "
            'and quantities in quotes, as in trap = "0.008 pN/nm".'
        ) from None
    keys = {
        keyword(f"key in {path}:", key.replace("-", "_"), MODEL_KEYS): value for key, value in values.items()
    }
    if len(keys) < len(values):
        raise InputError(f"{path} gives one key in two spellings. Keep one.")
    return keys


def read_model(path: str | Path) -> Model:
    """The model in a TOML file, whose keys are the names of the command line's flags.

    Parameters
    ----------
    path
        The file. Its bare numbers are reduced units, and its quantities are in quotes.

    Returns
    -------
    Model
        In reduced units.

    Examples
    --------
    >>> ab.read_model("examples/paper.toml").filaments
    32
    """
    return model_from_dict(read_keys(path))
