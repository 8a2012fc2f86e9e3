"""The shipped review cases. They are model-labelled: a model wrote both messages and labels."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

from pydantic import BaseModel, ConfigDict
from ruamel.yaml import YAML

from revise_proxy.conversation.questions import REPLY
from revise_proxy.core.values import Json

Decision = Literal["keep", "drop"]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Call(_Strict):
    """A call that the agent has made, and that the user's message puts on hold."""

    tool: str  # `server.tool`, or one of the agent's own
    arguments: dict[str, Json]
    file: Literal["created", "changed", "deleted"] | None = None  # what it did to its file
    path: str | None = None  # that file, if no argument names it
    ran: bool = False  # implied by `file`

    @property
    def has_run(self) -> bool:
        return self.ran or self.file is not None


class Interruption(_Strict):
    """A user's message, with its label. It has either `says` or `corrects`."""

    kind: str
    says: str = ""  # it may be no correction, so the review also judges `reply`
    corrects: str = ""  # it has cut the reply already, so the review judges only the calls
    drop: list[str]  # every other id is to be kept


class Turn(_Strict):
    """One file: how far the agent has got, and the messages that might interrupt it there."""

    task: str
    calls: dict[str, Call]  # by id
    writing: str = ""  # the text of the reply under way
    next: list[str] = []  # the tools which that reply has begun to call
    cases: list[Interruption]


@dataclass(frozen=True, slots=True)
class Case:
    name: str
    turn: Turn
    message: Interruption

    @property
    def text(self) -> str:
        return self.message.says or self.message.corrects

    @property
    def asks_about_reply(self) -> bool:
        return bool(self.message.says)

    @property
    def expected(self) -> dict[str, Decision]:
        """The right verdict on each id that counts."""
        ids, unwanted = list(self.turn.calls), self.message.drop
        # Any dropped call cuts the reply too, whatever the model says of `reply`.
        if self.asks_about_reply and not self.turn.calls.keys() & unwanted:
            ids.append(REPLY)
        return {each: "drop" if each in unwanted else "keep" for each in ids}


def load_cases() -> list[Case]:
    """A turn's cases come together, so that the server's prompt cache hits."""
    cases = []
    for file in sorted(files(__package__).joinpath("turns").iterdir(), key=lambda f: f.name):
        turn = Turn.model_validate(YAML(typ="safe", pure=True).load(file.read_bytes()))
        for number, message in enumerate(turn.cases, start=1):
            cases.append(Case(f"{file.name.removesuffix('.yaml')}-{number}", turn, message))
    return cases
