"""Which of an agent's edits to the config must wait for the user."""

import pytest

from revise_proxy.config.loosening import may_loosen
from revise_proxy.config.schema import Config


def server(**tools):
    return {"servers": {"s": {"command": "s", **({"tools": tools} if tools else {})}}}


@pytest.mark.parametrize(
    ("lax", "strict"),
    [
        ({}, {"forbid": ["git push"]}),
        ({"commands": {"a": "staged"}}, {"commands": {"a": "staged", "b": "deny"}}),
        ({}, {"agent_tools": {"Write": "deny"}}),
        (server(), server(merge="deny")),
        (server(merge="staged"), server(merge="deny")),
    ],
)
def test_a_ban_may_be_added_and_not_removed(lax, strict):
    lax, strict = Config.model_validate(lax), Config.model_validate(strict)
    assert (may_loosen(lax, strict), may_loosen(strict, lax)) == (False, True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, server()),
        ({}, {"review": "none"}),
        ({}, {"keys": {"user": "known"}}),
        ({}, {"commands": {"make": {"interrupt": "never"}}}),
        ({}, {"agent_tools": {"Bash": "read"}}),
        (server(**{"m*": "deny"}), server(**{"merge": "immediate", "m*": "deny"})),
        (server(**{"m*": "deny", "*": "read"}), server(**{"*": "read", "m?": "read"})),
    ],
)
def test_any_other_change_waits(old, new):
    assert may_loosen(Config.model_validate(old), Config.model_validate(new))
