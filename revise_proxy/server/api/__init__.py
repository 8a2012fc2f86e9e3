"""`/api`: the control routes, which take the user's key."""
