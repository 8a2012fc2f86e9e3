"""URLs and keys, as settings take them."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
)

from revise_proxy.policy.fields import (
    problem,
)


def _url(value: str) -> str:
    try:
        parts = urlsplit(value.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise problem("is not a URL; write it like `http://127.0.0.1:30000`")
    return value.strip()


def _key(value: SecretStr | None) -> SecretStr | None:
    if value is not None and not re.fullmatch(r"[!-~]*", value.get_secret_value()):
        raise problem("has a space, a line break or a character outside ASCII; remove it")
    return value or None


Url = Annotated[str, AfterValidator(_url)]
Key = Annotated[SecretStr | None, AfterValidator(_key)]
RequiredKey = Annotated[SecretStr, Field(min_length=1), AfterValidator(_key)]
