"""The errors and warnings that segflow raises on purpose."""


class SegflowError(ValueError):
    """Input, options or a plugin that segflow cannot work with. The message gives the remedy."""


class NoSegmentationError(SegflowError):
    """No split of the rows satisfies the search's constraints."""


class CheckpointMismatchError(SegflowError):
    """A checkpoint of other data or settings than those that have the `fingerprint`."""

    fingerprint = ""


class MisfitWarning(UserWarning):
    """The data lie outside what the model can describe, so the result is in doubt."""


class PluginWarning(UserWarning):
    """A plugin could not be loaded. The others still work."""
