"""`revise.yaml`, and the state folder that goes with it.

`document`, `paths` and `keys` do not import pydantic, so that commands which only
talk to a running proxy start quickly.
"""
