"""What the user asks of a session through the control API."""
