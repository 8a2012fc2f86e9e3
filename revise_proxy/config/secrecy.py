"""Tell a secret from a plain setting, by its name and its shape. In doubt, it is a secret."""

import re

URL_START = re.compile(r"[a-z][a-z0-9+]*://", re.I)
REFERENCE = re.compile(r"(?<!\$)\$\{(\w+)(?::-([^}]*))?\}")

# These two are matched against a name as lower-case words.
_TELLING = re.compile(
    r"(?<!max )token(?!iz)|secret|passw|passphrase|pwd|key(?!cloak|board|word|ring|space)"
    r"|auth(?!ors?\b)|credential|cookie|dsn|bearer|\b(?:pat|pass|pw|pin|sig|signature|salt)\b"
)
_DESCRIBES_A_SECRET = re.compile(
    r"^no |\b(?:file|path|dir|url|uri|endpoint|host|port|mode|type|method|provider|name|ttl|timeout"
    r"|scopes?|project key)$"
)
_SWITCH = re.compile(r"|true|false|yes|no|on|off|0|1|none|oauth|basic|bearer", re.I)
_PATH = re.compile(r"(?:~|\.\.?)?/")
_WORD = re.compile(r"(?:[A-Z]?[a-z]+|[A-Z]{1,15})(?:[A-Z][a-z]{2,})*|\d{1,8}")
_HEX = re.compile(r"[0-9a-f]{16}|[0-9a-f]{8}-[0-9a-f]{4}-", re.I)
_PINNED_VERSION = re.compile(r"sha256:[0-9a-f]{64}|[@#][0-9a-f]{40}\b")
_LOGIN = re.compile(r"([^:@\s]*)(?::(\S*))?@")


def is_secret(name: str, value: str) -> bool:
    """For a variable, a header or an option. A reference to a variable counts as its default."""
    value = without_references(value).strip()
    if _SWITCH.fullmatch(value):
        return False
    if _PATH.match(value):
        return _has_noise(value, 10) and (is_named_like_a_secret(name) or looks_like_a_token(value))
    if is_named_like_a_secret(name):
        return True
    if URL_START.match(value):
        return url_has_a_secret(value)
    has_a_password = (login := _LOGIN.match(value)) is not None and bool(login[2])
    return has_a_password or _has_noise(value, 6) or is_named_like_a_secret(value)


def is_named_like_a_secret(name: str) -> bool:
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).strip().lower()
    return bool(_TELLING.search(words)) and not _DESCRIBES_A_SECRET.search(words)


def looks_like_a_token(text: str) -> bool:
    """Whether it has a long run of characters that do not spell words."""
    runs = re.findall(r"[\w+=-]{20,}", _PINNED_VERSION.sub("", text), re.ASCII)
    return any(_has_noise(run, 10) for run in runs)


def url_has_a_secret(url: str) -> bool:
    """It is not parsed as a URL, since a password may hold any character."""
    url = without_references(url)
    address = _PINNED_VERSION.sub("", url.partition("://")[2]).replace("/@", "/")
    login = _LOGIN.match(address)
    parameters = re.findall(r"[?&;#]([^=&;]+)=([^&;]*)", url)
    return (
        (login is not None and bool(login[2] or _has_noise(login[1], 6)))
        or looks_like_a_token(url)
        or any(is_secret(name, value) for name, value in parameters)
    )


def without_references(text: str) -> str:
    return REFERENCE.sub(lambda reference: reference[2] or "", text)


def _has_noise(text: str, length: int) -> bool:
    """Whether a piece of this length is no word or number. `us-east-1` and `py311` have none."""
    pieces = re.findall(rf"[A-Za-z0-9]{{{length},}}", text)
    return bool(_HEX.search(text)) or not all(map(_WORD.fullmatch, pieces))
