class WorkspaceError(Exception):
    """A snapshot or an undo cannot be made. The message says why, for the user."""
