"""The errors that a user can cause. Each message names the cause and, where there is one, the cure."""


class GibbscrError(ValueError):
    """Bad input of any kind. The command line prints it and exits 2."""


class DataError(GibbscrError):
    """Data that cannot be read, or not without guessing."""


class ModelError(GibbscrError):
    """A model that cannot be fitted to these data."""


class RunError(GibbscrError):
    """Settings that cannot be run, or a run file that cannot be read or written."""


class GibbscrWarning(UserWarning):
    """A result that should not be trusted as it stands."""
