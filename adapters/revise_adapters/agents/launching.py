"""What the launchers of several agents have in common."""

import getpass
import plistlib
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML

from revise_proxy.plugin import Json, JsonObject, LaunchError

MANAGED_PREFERENCES = Path("/Library/Managed Preferences")
MANAGED = "a managed setting outranks ours"


@dataclass(frozen=True, slots=True)
class CommandLine:
    """As much of an agent's syntax as it takes to find the subcommand."""

    plain_subcommands: Collection[str]  # those that start no conversation
    plain_options: Collection[str]  # the same for options, such as --version
    switches: Collection[str]  # the options that take no value

    def subcommand(self, command: Sequence[str]) -> str | None:
        """The first word that is neither an option nor an option's value. It may be a prompt."""
        words = iter(own_words(command))
        for word in words:
            if not word.startswith("-"):
                return word
            if "=" not in word and word not in self.switches:
                next(words, None)
        return None

    def starts_a_conversation(self, command: Sequence[str]) -> bool:
        if any(word in self.plain_options for word in own_words(command)):
            return False
        return self.subcommand(command) not in self.plain_subcommands


def own_words(command: Sequence[str]) -> Sequence[str]:
    """The arguments before `--`."""
    return command[1 : command.index("--")] if "--" in command else command[1:]


def has_option(command: Sequence[str], *names: str) -> bool:
    return any(word.partition("=")[0] in names for word in own_words(command))


def reads_in(rules_file: Path) -> list[str]:
    """The tools whose rules are all reads. This is some 0.2 s quicker than loading the profile."""
    reads = []
    for tool, rules in YAML(typ="safe", pure=True).load(rules_file).items():
        listed = rules if isinstance(rules, list) else [rules]
        if all(rule["effect"] == "read" for rule in listed):
            reads.append(tool)
    return reads


def registered_client(oauth: Json) -> JsonObject:
    """A server's `oauth:` section, if its entry names the client that refreshes its tokens."""
    if not isinstance(oauth, dict) or not oauth.get("clientId"):
        return {}
    return {"oauth": {"client_id": oauth["clientId"], "client_secret": oauth.get("clientSecret")}}


def managed_folder(linux: str, macos: str) -> Path:
    """Where an administrator puts an agent's settings."""
    if sys.platform == "darwin":
        return Path("/Library/Application Support", macos)
    return Path("/etc", linux)


def managed_preferences(domain: str) -> list[JsonObject]:
    """What macOS's device management sets for an agent: for the machine, then for this user."""
    if sys.platform != "darwin":
        return []
    found = []
    for folder in (MANAGED_PREFERENCES, MANAGED_PREFERENCES / getpass.getuser()):
        if (file := folder / f"{domain}.plist").exists():
            try:
                found.append(dict(plistlib.loads(file.read_bytes())))
            except Exception as error:  # plistlib lets its parsers' own errors through
                raise LaunchError(f"{file} cannot be read ({error}); have it mended") from None
    return found
