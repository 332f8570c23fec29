"""What jsvar raises and warns. Every message names the cause and a remedy."""


class JsvarError(Exception):
    """Base of every failure a user can cause."""


class ArgumentError(JsvarError, ValueError):
    """An argument has the wrong type or value, or names something that does not exist."""


class DataError(JsvarError, ValueError):
    """The data cannot be found, read or modelled as they stand."""


class IdentificationError(JsvarError):
    """The restrictions contradict each other, cannot be met, or do not suit the method."""


class ResourceError(JsvarError):
    """The request would not fit in memory, or ran out of its budget."""


class JsvarWarning(UserWarning):
    """The result stands, but read the message before trusting it."""
