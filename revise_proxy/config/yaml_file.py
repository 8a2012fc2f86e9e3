"""Read YAML into plain data, remembering the line of every key."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from revise_proxy.config.document import Document, KeyPath
from revise_proxy.config.errors import ConfigError
from revise_proxy.core.values import Json, JsonObject

_MAX_VALUES = 100_000  # after expanding aliases, which can multiply a small file
_MAX_DEPTH = 50
_CORE_TAG = "tag:yaml.org,2002:"
_TYPED = {f"{_CORE_TAG}{name}" for name in ("null", "bool", "int", "float")}
# Under these keys `010` and `1.10` are text, to be passed on as they were typed.
_VERBATIM = {"env", "oauth", "args", "headers", "keys", "api_key", "admin_key", "command"}
# What comes along with a paste. YAML stumbles over it only later, if at all.
_NO_BREAK = "has a no-break space or an invisible character; type it again"
_PASTED = (
    (r"\s*(?:```|~~~)", "is a Markdown fence; delete this line, and the one that closes it"),
    (r"\s*/[/*]", "is a comment as JavaScript writes one; begin it with `#`, or delete it"),
    (r"[^#]*\xa0", _NO_BREAK),
)
_BAD_ESCAPE = "has a `\\u` escape that is no character; use single quotes, or double the `\\`"
_INVISIBLE = re.compile("[\xa0\u200b\u2060\ufeff]")
_CURLY_QUOTES = tuple("\u201c\u201d\u201e\u2018\u2019")
_OLD_FLAGS = {"yes", "no", "on", "off"}  # booleans in YAML 1.1, and text in 1.2


def read_yaml(file: Path) -> Document:
    try:
        raw = file.read_bytes()
    except OSError as error:
        message = f"cannot be read ({error.strerror}); check the path given to --config"
        raise ConfigError.at(file, None, None, message) from None
    text = _without_tabs_if_json(_decode(raw, file))
    yaml = YAML(typ="safe", pure=True)
    document = Document(file)
    try:
        root = yaml.compose(text)
        data = None if root is None else _Builder(yaml, document).build(root, ())
    except RecursionError:
        raise ConfigError.at(file, None, None, "is nested too deeply; flatten it") from None
    except (YAMLError, AssertionError) as error:  # ruamel asserts on an unknown %YAML version
        raise _syntax_error(error, file, text) from None
    except (ValueError, OverflowError):  # from an escape that names no character
        line = text.count("\n", 0, max(text.find("\\U"), 0)) + 1
        raise ConfigError.at(file, line, None, _BAD_ESCAPE) from None
    if not isinstance(data, dict | None):
        raise ConfigError.at(file, 1, None, "must be a mapping, with keys such as `servers:`")
    document.data = data or {}
    return document


def _decode(raw: bytes, file: Path) -> str:
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError.at(file, line, None, "is not UTF-8; save it as UTF-8") from None


def _without_tabs_if_json(text: str) -> str:
    """Editors indent JSON with tabs, which mean nothing there and which YAML refuses."""
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return text
    return text.replace("\t", " ")


def _syntax_error(error: Exception, file: Path, text: str) -> ConfigError:
    if isinstance(error, ReaderError):
        line = text.count("\n", 0, error.position) + 1
        return ConfigError.at(file, line, None, "has a control character; save it as plain UTF-8")
    if not isinstance(error, MarkedYAMLError) or error.problem_mark is None:
        return ConfigError.at(file, None, None, f"is not valid YAML 1.2 ({error})")
    line = error.problem_mark.line + 1
    for number, earlier in enumerate(text.split("\n")[:line], 1):
        if fix := next((fix for slip, fix in _PASTED if re.match(slip, earlier)), None):
            return ConfigError.at(file, number, None, fix)
    source = (text.split("\n") + [""] * line)[line - 1]
    if "\t" in source:
        fix = "indent with spaces, not tabs"
    elif source.startswith("---"):
        fix = "keep the config in a single document"
    elif re.search(r"[{*]", source):
        fix = 'check the brackets, and quote any value that holds `{` or `*`, like "issues/{id}"'
    else:
        fix = "check the indentation, colons and quotes on this line and the one before"
    return ConfigError.at(file, line, None, f"is not valid YAML ({error.problem}); {fix}")


def _setting_at(path: KeyPath) -> str | None:
    """The setting that a value is part of. A server or a tenant may itself be named `tools`."""
    keys = (key for key in path if isinstance(key, str) and key != "<<")
    for key in keys:
        if key in ("servers", "mcpServers", "tenants"):
            next(keys, None)  # its name
        elif key != "model":
            return key
    return None


class _Builder:
    def __init__(self, yaml: YAML, document: Document) -> None:
        self._constructor = yaml.constructor
        self._document = document
        self._values = 0

    def build(self, node: Node, path: KeyPath) -> Json:
        self._document.lines.setdefault(path, node.start_mark.line + 1)
        self._values += 1
        if self._values > _MAX_VALUES or len(path) > _MAX_DEPTH:
            raise self._document.error(path[:3], "is too large or too deep; use fewer aliases")
        if not str(node.tag).startswith(_CORE_TAG):
            raise self._document.error(path, "YAML tags are not supported; quote the value")
        if isinstance(node, MappingNode):
            return self._mapping(node, path)
        if isinstance(node, SequenceNode):
            return [self.build(item, (*path, index)) for index, item in enumerate(node.value)]
        return self._scalar(node, path)

    def _mapping(self, node: MappingNode, path: KeyPath) -> JsonObject:
        own: JsonObject = {}
        merged: JsonObject = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, ScalarNode) or self._is_bare_placeholder(node, path):
                raise self._document.error(path, 'quote a placeholder, like "{id}"')
            key, line = self._text(key_node, path), key_node.start_mark.line + 1
            if key_node.tag == f"{_CORE_TAG}merge":
                merged = self._merged(value_node, path) | merged
                continue
            first = self._document.lines.get((*path, key))
            self._document.lines[*path, key] = line
            self._check_typing(key_node, (*path, key))
            if key in own:
                raise self._document.error((*path, key), f"is also on line {first}; keep only one")
            own[key] = self.build(value_node, (*path, key))
        return merged | own

    def _merged(self, node: Node, path: KeyPath) -> JsonObject:
        value = self.build(node, (*path, "<<"))
        sources: list[Any] = value if isinstance(value, list) else [value]
        if not all(isinstance(source, dict) for source in sources):
            raise self._document.error((*path, "<<"), "can merge only mappings; point it at one")
        return {key: item for source in reversed(sources) for key, item in source.items()}

    def _is_bare_placeholder(self, node: MappingNode, path: KeyPath) -> bool:
        """YAML reads an unquoted `{id}` as a mapping with one key and no value."""
        if not (path and node.flow_style and len(node.value) == 1):
            return False
        key, value = node.value[0]
        width: int = node.end_mark.index - node.start_mark.index
        return bool(value.value == "" and width == len(key.value) + 2)

    def _text(self, node: ScalarNode, path: KeyPath) -> str:
        """JSON writes an emoji as two escapes, which YAML leaves as two halves."""
        try:
            return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeDecodeError:
            raise self._document.error(path, _BAD_ESCAPE) from None

    def _check_typing(self, node: ScalarNode, path: KeyPath) -> None:
        """These make valid YAML, and a name or a glob that never matches."""
        if _INVISIBLE.search(node.value):
            raise self._document.error(path, _NO_BREAK)
        if node.style is None and node.value.startswith(_CURLY_QUOTES):
            raise self._document.error(path, 'has curly quotes; use straight ones, like "this"')

    def _check_condition(self, node: ScalarNode, path: KeyPath) -> None:
        if node.style is None and node.value == "":
            raise self._document.error(path, "has no value; give it one, or `null` to mean absent")
        if node.style is None and node.value.lower() in _OLD_FLAGS:
            message = f'is ambiguous; write `true` or `false`, or "{node.value}" in quotes for text'
            raise self._document.error(path, message)

    def _scalar(self, node: Any, path: KeyPath) -> Json:
        setting = _setting_at(path)
        in_a_rule = setting in ("tools", "agent_tools")
        if in_a_rule:
            self._check_typing(node, path)
        if in_a_rule and "when" in path[2:-1]:
            self._check_condition(node, path)
        if node.tag not in _TYPED or (setting in _VERBATIM and node.tag != f"{_CORE_TAG}null"):
            return self._text(node, path)
        try:
            return self._constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            raise self._document.error(path, "is not a valid value; quote it") from None
