import re

from hypothesis import given
from hypothesis import strategies as st

from revise_proxy.tools.catalog import Route, name_table


def test_a_name_gets_a_prefix_only_on_a_clash_even_with_one_of_ours():
    offered = {"a": ["send_email", "admin.list"], "b": ["send_email"], "c": ["revise_commit"]}
    assert name_table(offered, reserved=["revise_commit"]) == {
        "a_send_email": Route("a", "send_email"),
        "admin.list": Route("a", "admin.list"),
        "b_send_email": Route("b", "send_email"),
        "c_revise_commit": Route("c", "revise_commit"),
    }


def test_an_invented_name_is_legal_and_leaves_room_for_the_agents_own_prefix():
    tools = ["admin.list", "t" * 49]
    table = name_table({"my.db": tools, "s" * 20: tools})
    assert table["my_db_admin_list"] == Route("my.db", "admin.list")
    assert len(table) == 4
    assert all(re.fullmatch(r"[\w-]{1,64}", f"mcp__revise-proxy__{name}") for name in table)


names = st.text("ab_.", min_size=1, max_size=4)


@given(st.dictionaries(names, st.sets(names), max_size=4))
def test_every_tool_gets_a_name_of_its_own_whatever_the_order(offered):
    table = name_table(offered)
    assert len(table) == sum(map(len, offered.values()))
    assert table == name_table(dict(reversed(offered.items())))
