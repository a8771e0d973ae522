"""The errors a user can meet. Each message names the cause and the remedy."""


class InputError(ValueError):
    """The request is invalid, or has no answer for this model."""


class LimitError(InputError):
    """The request needs more memory, states or time than the stated limit."""


class NoWellError(InputError):
    """The model has no stable or metastable equilibrium."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance, or its result failed a check."""


class InputWarning(UserWarning):
    """The request is valid and is followed, but it is unlikely to be what was meant."""
