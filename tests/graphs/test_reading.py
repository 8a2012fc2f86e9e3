"""Each way of reading the state sees the real thing, and is noticed."""

import copy
import functools
import json
import pickle
from dataclasses import dataclass
from typing import Any

import orjson
import ormsgpack
import pytest
import yaml
from langchain_core.messages import HumanMessage
from langchain_core.runnables import RunnableLambda
from pydantic import BaseModel, TypeAdapter

from tests.support.graphs import BUDGET, CITY, chain, ran_again

KEY = "city"


class Plan(BaseModel):
    city: str
    budget: int


def helper(state):
    return state["plan"]["city"]


def named(state):
    plan = state["plan"]
    return {"out": plan["city"]}


def in_a_closure(state):
    def inner():
        return state["plan"]["city"]

    return {"out": inner()}


def rebound(state):
    key = "budget"
    key = "city"
    return {"out": state["plan"][key]}


def caught(state):
    try:
        return {"out": json.dumps(state["plan"])}
    except TypeError:
        return {"out": "not a dict"}


def matched(state):
    match state:
        case {"plan": {"city": city}}:
            return {"out": city}


def decorated(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


class Callable:
    def __call__(self, state):
        return {"out": state["plan"]["city"]}

    def method(self, state):
        return {"out": state["plan"]["city"]}


LEAF = {
    "items": lambda s: {"out": s["plan"]["city"]},
    "get": lambda s: {"out": s.get("plan", {}).get("city")},
    "method of the leaf": lambda s: {"out": s["plan"]["city"].upper()},
    "f-string of the leaf": lambda s: {"out": f"to {s['plan']['city']}"},
    "constant": lambda s: {"out": s["plan"][KEY]},
    "comprehension": lambda s: {"out": [s["plan"]["city"] for _ in range(2)]},
    "named": named,
    "closure": in_a_closure,
    "bound method": Callable().method,
}
WIDE = {
    "json": lambda s: {"out": json.dumps(s["plan"])},
    "json with default": lambda s: {"out": json.dumps(s, default=str)},
    "json in try": caught,
    "orjson": lambda s: {"out": orjson.dumps(s["plan"])},
    "ormsgpack": lambda s: {"out": ormsgpack.packb(s)},
    "yaml": lambda s: {"out": yaml.safe_dump(s["plan"])},
    "pickle": lambda s: {"out": pickle.loads(pickle.dumps(s["plan"]))},
    "pydantic model": lambda s: {"out": Plan(**s["plan"])},
    "pydantic validation": lambda s: {"out": Plan.model_validate(s["plan"])},
    "pydantic dump": lambda s: {"out": TypeAdapter(dict).dump_json(s["plan"])},
    "message content": lambda s: {"out": HumanMessage([s["plan"]]).content},
    "dict": lambda s: {"out": dict(s["plan"])},
    "unpacking": lambda s: {"out": {**s["plan"]}},
    "union": lambda s: {"out": s["plan"] | {}},
    "unbound get": lambda s: {"out": dict.get(s["plan"], "city")},
    "f-string": lambda s: {"out": f"{s['plan']}"},
    "format": lambda s: {"out": "{plan[city]}".format_map(s)},
    "repr": lambda s: {"out": repr(s)},
    "equality": lambda s: {"out": s["plan"] == {"city": "Oslo", "budget": 100}},
    "copy": lambda s: {"out": s["plan"].copy()},
    "shallow copy": lambda s: {"out": copy.copy(s["plan"])},
    "deep copy": lambda s: {"out": copy.deepcopy(s)["plan"]},
    "values": lambda s: {"out": list(s["plan"].values())},
    "iteration": lambda s: {"out": [s["plan"][key] for key in s["plan"]]},
    "type": lambda s: {"out": (type(s["plan"]) is dict, isinstance(s, dict))},
    "returned": lambda s: {"out": s["plan"]},
    "condition": lambda s: {"out": (s["plan"] if s["guests"] else s["log"])["city"]},
    "key by condition": lambda s: {"out": s["plan"]["city" if s["guests"] else "budget"]},
    "or": lambda s: {"out": (s.get("plan") or {}).get("city")},
    "locals": lambda s: {"out": locals()["s"]["plan"]["city"]},
    "helper": lambda s: {"out": helper(s)},
    "rebound key": rebound,
    "match": matched,
    "decorator": decorated(named),
    "partial": functools.partial(named),
    "object": Callable(),
    "runnable": RunnableLambda(named),
    "returned runnable": lambda s: RunnableLambda(named),
}


@pytest.mark.parametrize("way", LEAF | WIDE)
async def test_a_change_to_what_was_read_is_noticed(way):
    graph = chain(("node", (LEAF | WIDE)[way])).compile()
    assert await ran_again(graph, CITY) == {"node": 1}


@pytest.mark.parametrize("way", LEAF)
async def test_a_change_beside_a_leaf_is_not(way):
    assert await ran_again(chain(("node", LEAF[way])).compile(), BUDGET) == {}


async def test_a_key_that_was_absent_is_a_read():
    graph = chain(("node", lambda s: {"out": s["plan"].get("pet")})).compile()
    assert await ran_again(graph, BUDGET) == {}
    assert await ran_again(graph, {"plan": {"pet": "cat"}}) == {"node": 1}


class Model(BaseModel):
    plan: Plan
    guests: list
    out: Any = None

    @property
    def city(self):
        return self.plan.city


@dataclass
class Record:
    plan: dict
    guests: list
    out: Any = None


@dataclass(slots=True)
class Slotted:
    plan: dict
    guests: list
    out: Any = None


@pytest.mark.parametrize(
    ("schema", "node", "is_narrow"),
    [
        (Model, lambda s: {"out": s.plan.city}, True),
        (Model, lambda s: {"out": s.city}, False),
        (Model, lambda s: {"out": s.model_dump_json()}, False),
        (Model, lambda s: {"out": s.__dict__["plan"].city}, False),
        (Model, lambda s: s.model_copy(update={"out": s.plan.city}), False),
        (Record, lambda s: {"out": s.plan["city"]}, True),
        (Slotted, lambda s: {"out": s.plan["city"]}, False),
    ],
)
async def test_state_that_is_an_object(schema, node, is_narrow):
    graph = chain(("node", node), schema=schema).compile()
    assert await ran_again(graph, CITY) == {"node": 1}
    assert await ran_again(graph, BUDGET) == ({} if is_narrow else {"node": 1})
