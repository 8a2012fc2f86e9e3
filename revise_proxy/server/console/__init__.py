"""The web console: its routes, the view that it draws, and its files in `static`."""
