"""The bodies of the control routes."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, StrictInt, ValidationError, model_validator
from starlette.requests import Request

from revise_proxy.config.schema import ForbidRule
from revise_proxy.core.values import Json
from revise_proxy.policy.fields import Section, as_list, problem
from revise_proxy.server.http.bodies import read_json
from revise_proxy.server.http.responses import HttpError

Words = Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list)]
Name = Annotated[str, Field(min_length=1, max_length=1000)]


class Versioned(Section):
    base_version: StrictInt | None = None


class RevisionBody(Versioned):
    id: Annotated[str, Field(pattern=r"^\w[\w.:@+-]{0,127}$")] | None = None
    op: Literal["replace", "append", "cancel", "control", "message"] = "replace"
    text: str = ""
    about: Words = []
    forbid: Annotated[ForbidRule, Field(max_length=1000)] | None = None
    lift: Name | None = None
    artifact: Name | None = None
    patch: Json = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        rules = [rule for rule in (self.forbid, self.lift) if rule is not None]
        typed = self.artifact is not None or self.patch is not None
        if self.op == "control" or rules:
            if self.op != "control" or len(rules) != 1 or typed or self.text:
                raise problem("a rule is `op: control` with just one of `forbid` and `lift`")
        elif typed:
            if self.artifact is None or self.patch is None or self.op != "replace":
                raise problem("a typed revision needs both `artifact` and `patch`, and no `op`")
        elif self.op != "cancel" and not self.text.strip():
            raise problem("`text` is missing or empty: say what should change")
        if self.about and (typed or self.op != "replace"):
            raise problem("`about` goes only with a correction in free text")
        return self


Body = TypeVar("Body", bound=Section)


async def read(request: Request, shape: type[Body]) -> Body:
    content = await read_json(request, if_empty={})
    if not isinstance(content, dict):
        raise HttpError(400, "the body must be a JSON object")
    try:
        return shape.model_validate(content)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = error.get("ctx", {}).get("key") or ".".join(map(str, error["loc"]))
        raise HttpError(400, f"{key}: {error['msg']}" if key else error["msg"]) from None
