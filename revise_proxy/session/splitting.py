"""Split some files off an effect, so that they can be undone while its other changes stay."""

from collections.abc import Iterable
from dataclasses import replace

from revise_proxy.core.effects import Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Split
from revise_proxy.runtime.runtime import Runtime
from revise_proxy.session.attempts import next_effect
from revise_proxy.session.files import Files, step_of
from revise_proxy.workspace.errors import WorkspaceError


async def split_off(runtime: Runtime, files: Files, effect: Effect, paths: Iterable[str]) -> Effect:
    """A new effect for just these paths, or the same effect if it changed no others."""
    step = step_of(effect)
    try:
        selectors, halves = await files.split(effect, paths)
    except WorkspaceError as error:
        raise Refused(Cause.INVALID, f"{effect}: {error}") from None
    if halves is None:
        return effect
    async with runtime.locked() as recorder:
        if step_of(effect) != step:
            raise Refused(Cause.WRONG_STATE, f"{effect} has changed meanwhile: look at it again")
        part, write = next_effect(runtime.ledger), replace(effect.write, writes=selectors)
        await recorder.record(Split(effect.id, part, write, *halves))
    return runtime.ledger.effects[part]
