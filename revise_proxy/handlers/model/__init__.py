"""A model request: `relay` answers it, and `narrator` adds the proxy's own lines."""
