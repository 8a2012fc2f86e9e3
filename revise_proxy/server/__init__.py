"""HTTP: the routes that agents and users call, and the process that serves them."""
