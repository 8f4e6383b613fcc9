"""Errors that reach the user as one message, with no traceback."""


class PeakshaveError(Exception):
    """Base of every error that peakshave raises on purpose. Commands exit with status 1."""


class InputError(PeakshaveError):
    """A file or option is wrong; the message names the place and the cure. Exit status 2."""


class BrokerError(PeakshaveError):
    """A broker could not be started or reached, or it refused the connection."""


class NegotiationError(PeakshaveError):
    """A negotiation could not give prices, for example because no meter answered."""


class StorageError(PeakshaveError):
    """A result or an agent's state could not be written or read back."""
