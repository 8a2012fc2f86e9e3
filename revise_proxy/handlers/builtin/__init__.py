"""Calls to the agent's own tools: whether they may start, and how they ended."""
