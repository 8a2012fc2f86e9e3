from revise_proxy.core.labels import Trace


class WorkspaceError(Exception):
    """A snapshot or an undo cannot be made. The message says why, for the user."""


class Unfinished(WorkspaceError):
    """An undo or a redo has left some files as they were. `trace` says which."""

    def __init__(self, message: str, trace: Trace) -> None:
        super().__init__(message)
        self.trace = trace


class TooLarge(WorkspaceError):
    """The tree does not fit the store, so to try again at once would be no use."""


class VersionMissing(WorkspaceError):
    """Something has deleted contents from the store, so the manifests cannot be trusted."""
