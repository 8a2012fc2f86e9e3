"""The `model:` section of `revise.yaml`."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
)

from revise_proxy.config.addresses import Key, Url
from revise_proxy.policy.fields import (
    Section,
    as_list,
    one_of,
)


class ModelConfig(Section):
    kind: Annotated[Literal["sglang", "generic"], one_of("sglang", "generic")] | None = None
    """`generic` is any compatible API, which is aborted by closing the connection. If omitted,
    each replica's list of models shows whether it is SGLang."""
    replicas: Annotated[
        tuple[Url, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])
    ] = ()
    api_key: Key = None
    """Sent to the replicas. If omitted, the client's own credentials are passed on."""
    admin_key: Key = None
    """SGLang's `--admin-api-key`, which its abort route then needs."""
    corrections: Annotated[
        Literal["auto", "message", "inline"], one_of("auto", "message", "inline")
    ] = "auto"
    """How the proxy's text joins a prompt. `inline` adds to the last message, for chat templates
    that insist on alternating roles. `auto` does so only to keep the turn's reasoning."""
