"""The model side: one codec for each API, and the pool of replicas that requests go to."""
