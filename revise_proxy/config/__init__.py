"""`revise.yaml`, and the state folder that goes with it.

    document, load         YAML with its line numbers, and the checked settings made from it
    schema, limits         the keys, which `json_schema` describes for editors
    paths, keys            the state folder, and the agent's and the user's keys
    powers, origin, trust  what a config that came with a repository may do
    redaction              keeping the config's credentials out of messages

`document`, `paths` and `keys` do not import pydantic, so that commands which only
talk to a running proxy start quickly.
"""
