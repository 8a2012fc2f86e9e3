"""Find passwords behind options that do not say so: `-p PASSWORD` and `-u USER:PASSWORD`.

`-p` is also for a port, a path or a package. A value that is plainly none of those is a password.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

_USER_OPTIONS = ("-u", "-U", "--user", "--username", "--proxy-user", "--login")
_OPTION = re.compile(rf"({'|'.join(_USER_OPTIONS)}|-[pP])(?:=|$)|(-[up])")
_LONG_WITH_ONE_DASH = re.compile(r"-[a-z][a-z_.-]+(?:=.*)?")  # such as `-port`
_PORTS = r"(?:(?:[\d.]+|localhost|\[[\da-f:]+\]):)?\d{1,5}(?:[:-]\d{1,5}){0,3}(?:/tcp|/udp)?"
_NO_PASSWORD = re.compile(
    rf"{_PORTS}|(?:python)?\d\.\d+(?:\.\d+)?|@[\w.-]+/.+|\w+://.*"
    r"|(?:~|\.\.?|\$\{workspaceFolder\})(?:/.*)?|/.*|-.*|\$[A-Z_(].*|"
    r"|[\w/-]+\.(?:json|ya?ml|toml|py|js|ts)|stdio|sse|https?"
)
_ADDRESS = re.compile(r"(?:localhost|[\w-]+\.[\w.-]+):\d{1,5}(?:/.*)?")
_LOGIN = re.compile(r"([^:\s/]*:).+")

# To these programs, `-p` and `-u` mean something else, up to the name of what they run.
_RUNNERS = re.compile(
    r"p?np[mx]|bunx?|yarn|node|tsx|uvx?|python[\d.]*|cargo|go|dotnet|nix-shell|mkdir"
    r"|docker|podman|docker-compose"
)
_RUNNERS_VERBS = ("run", "exec", "dlx", "x", "tool", "compose")
_RUNNERS_OPTIONS_WITH_A_VALUE = (
    *("-p", "-u", "-e", "-v", "-w", "-f", "--env", "--env-file", "--volume", "--mount", "--user"),
    *("--name", "--network", "--from", "--with", "--directory", "--package", "--manifest-path"),
)


def passwords_in(words: Sequence[str]) -> Iterator[tuple[int, int]]:
    """For each password in a command, the index of its word and where in that word it starts."""
    names_a_user = any(word.partition("=")[0] in _USER_OPTIONS for word in words)
    is_mysql = any(PurePath(word).name.startswith(("mysql", "mariadb")) for word in words[:1])
    for at in range(_end_of_the_runners_options(words), len(words)):
        if (option := _OPTION.match(words[at])) is None:
            continue
        if option[2] and _LONG_WITH_ONE_DASH.fullmatch(words[at]) and not is_mysql:
            continue
        name = option[1] or option[2]
        index, start = (at + 1, 0) if words[at] == name else (at, option.end())
        if index == len(words) or _NO_PASSWORD.fullmatch(value := words[index][start:]):
            continue
        if name == "-p" or (name == "-P" and names_a_user):
            yield index, start
        elif name != "-P" and (login := _LOGIN.fullmatch(value)) and not _ADDRESS.fullmatch(value):
            yield index, start + login.end(1)


def script_has_a_password(script: str) -> bool:
    commands = ([w.strip("'\"") for w in part.split()] for part in re.split(r"[;&|\n]", script))
    return any(any(passwords_in(words)) for words in commands)


def _end_of_the_runners_options(words: Sequence[str]) -> int:
    if not words or not _RUNNERS.fullmatch(PurePath(words[0]).name):
        return 1
    at = 1
    while at < len(words) and words[at] != "--":
        if not words[at].startswith("-") and words[at] not in _RUNNERS_VERBS:
            break
        at += 2 if words[at] in _RUNNERS_OPTIONS_WITH_A_VALUE else 1
    return at
