"""The config's JSON Schema, for editors: `python -m revise_proxy.config.json_schema`."""

import json

from revise_proxy.config.schema import Config
from revise_proxy.core.values import JsonObject


def json_schema() -> JsonObject:
    schema = Config.model_json_schema()
    properties = schema["properties"]
    properties["mcpServers"] = properties["servers"] | {
        "description": "Another name for `servers`."
    }
    properties["$schema"] = {"type": "string"}
    # These are passed on as they were typed, so a number or a boolean will do.
    server, scalar = schema["$defs"]["ServerConfig"]["properties"], ["string", "number", "boolean"]
    server["args"]["items"] = {"type": scalar}
    for name in ("env", "headers"):
        server[name]["additionalProperties"] = {"type": scalar}
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **schema, "title": "revise.yaml"}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
