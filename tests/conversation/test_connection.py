from dataclasses import dataclass

from revise_proxy.conversation.connection import connection_of
from revise_proxy.plugin import Profile


def test_a_profile_need_not_be_hashable():
    @dataclass
    class Own(Profile):
        name: str = "own"

    assert connection_of(Own(), model_route=True, hooks=False).known_agent
