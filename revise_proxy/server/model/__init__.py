"""`/v1`: the routes for model requests."""
