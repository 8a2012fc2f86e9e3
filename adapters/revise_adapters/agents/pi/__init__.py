"""pi. `docs/adding-an-agent.md` walks through this adapter, as its example."""
