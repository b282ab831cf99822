"""The failures that the scripts report in a sentence, with no traceback."""


class ClusterError(Exception):
    """The work failed."""

    exit_status = 3


class UsageError(ClusterError):
    """The arguments or the configuration are wrong, and nothing was changed."""

    exit_status = 2
