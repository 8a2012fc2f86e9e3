"""Coding agents. Each has a `profile` for its traffic, and a `launcher` for `revise-proxy run`."""
