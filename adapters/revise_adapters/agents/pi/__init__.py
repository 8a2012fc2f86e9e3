"""pi. `docs/adapters.md` walks through this adapter, as its example."""
