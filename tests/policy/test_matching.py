import pytest
from pydantic import TypeAdapter

from revise_proxy.policy.footprint import footprint, parse_path
from revise_proxy.policy.matching import Policy
from revise_proxy.policy.rules import Rules, holds
from revise_proxy.policy.templates import Missing, fill

table = TypeAdapter(dict[str, Rules]).validate_python


@pytest.mark.parametrize(
    ("tool", "arguments", "hint", "default", "effect", "source"),
    [
        ("get_all", {}, True, None, "immediate", "rule `get_all`"),
        ("get_any", {}, True, None, "deny", "rule `get_*`"),
        ("edit", {"dryRun": True}, False, None, "read", "rule `edit`"),
        ("edit", {"dryRun": 1}, False, None, "undoable", "preset `p`"),
        ("other", {}, True, "immediate", "read", "readOnlyHint"),
        ("other", {}, True, "deny", "deny", "`default`"),
        ("other", {}, False, "immediate", "immediate", "`default`"),
        ("other", {}, False, None, "staged", "no rule"),
    ],
)
def test_precedence(tool, arguments, hint, default, effect, source):
    rules = {
        "get_*": "deny",
        "get_a*": "read",
        "get_all": "immediate",
        "edit": [{"when": {"dryRun": True}, "effect": "read"}],
    }
    policy = Policy(table(rules), default, "p", table({"edit": "undoable", "get_any": "read"}))
    match = policy.decide(tool, arguments, hint)
    assert (match.rule.effect, match.source) == (effect, source)


@pytest.mark.parametrize(
    ("when", "arguments", "met"),
    [
        ({"branch": "release/*"}, {"branch": "release/2"}, True),
        ({"branch": "*"}, {}, False),
        ({"method": ["get", "list*"]}, {"method": "list_all"}, True),
        ({"options.force": True}, {"options": {"force": True}}, True),
        ({"force": None}, {}, True),
        ({"id": 1}, {"id": True}, False),
        ({"id": 1, "force": True}, {"id": 1}, False),
    ],
)
def test_when(when, arguments, met):
    assert holds(when, arguments) is met


@pytest.mark.parametrize(
    ("templates", "arguments", "paths"),
    [
        (None, {}, ["s"]),
        ((), {}, []),
        (("issues/{id}/comments",), {"id": 42}, ["s:issues/42/comments"]),
        (("issues/{id}",), {"id": 42.0}, ["s:issues/42"]),
        (("issues/{id}/comments",), {}, ["s:issues"]),
        (("other:{repo.name}",), {"repo": {"name": "a/b"}}, ["other:a/b"]),
        (("e/{entities.name}",), {"entities": [{"name": "a"}, {"name": "b"}]}, ["s:e/a", "s:e/b"]),
        (("{url}",), {"url": "https://a/b"}, ["s:https:/a/b"]),
        (("file:{paths}",), {"paths": ["./a.py", "/w/src/../b.py"]}, ["file:a.py", "file:b.py"]),
        (("file:{dir}/{name}",), {"dir": "/w/src", "name": "a.py"}, ["file:src/a.py"]),
        (("file:{path}",), {"path": "../etc/x"}, ["file:/etc/x"]),
        (("file:/etc/{name}",), {"name": "x"}, ["file:/etc/x"]),
        (("file:{path}",), {"path": "/"}, ["file"]),
    ],
)
def test_path_templates(templates, arguments, paths):
    assert [str(path) for path in footprint(templates, arguments, "s", "/w")] == paths


@pytest.mark.parametrize("typed", ["b.py", "./b.py", "file:b.py", "/w/b.py", "file:/w/x/../b.py"])
def test_a_file_has_one_spelling(typed):
    assert str(parse_path(typed, "/w")) == "file:b.py"


def test_a_template_that_is_one_placeholder_keeps_its_type():
    template = {"id": "{id}", "ids": ["{id}"], "text": "#{id} {{ok}}", "n": 3}
    assert fill(template, {"id": 7}) == {"id": 7, "ids": [7], "text": "#7 {ok}", "n": 3}
    with pytest.raises(Missing):
        fill("{nope}", {})
