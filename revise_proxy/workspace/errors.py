class WorkspaceError(Exception):
    """A snapshot or an undo cannot be made. The message says why, for the user."""


class TooLarge(WorkspaceError):
    """The tree does not fit the store, so to try again at once would be no use."""
