"""Runs the core: lock, check, append, apply, dispatch.

`Runtime` is the only place where a ledger changes. It talks to the world through the
protocols in `ports`, so the same code runs on SQLite and MCP, or on fakes.
"""
