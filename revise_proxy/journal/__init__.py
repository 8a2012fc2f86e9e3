"""The journal: each session's events, in order, on disk."""
