"""The errors and warnings that tvmodel raises."""


class TVModelError(Exception):
    """The root of every error raised on purpose. Its message names the cause and the place."""


class ModelError(TVModelError, ValueError):
    """A model, or the data that belongs to it, cannot be used as given."""


class OptionError(TVModelError, ValueError):
    """An argument of a call, or a command-line option, has a value that cannot be used."""


class FileError(TVModelError):
    """A file cannot be read or written, or is not of the expected format."""


class ModelWarning(UserWarning):
    """A model is accepted, but lies outside what the methods are built for."""
