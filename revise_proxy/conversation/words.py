"""What a typed message asks for. This is the only place that reads the user's words."""

from revise_proxy.core.revisions import Op

_ADDITION = "+ "


def read_message(text: str) -> tuple[Op, str]:
    """The kind of revision that a message is, and the text to keep with it."""
    if text.strip().rstrip(".!").lower() == "stop":
        return Op.CANCEL, ""
    if text.startswith(_ADDITION):
        return Op.APPEND, text.removeprefix(_ADDITION)
    return Op.REPLACE, text


def read_messages(said: tuple[str, ...]) -> tuple[Op, str]:
    """Messages that arrive together are one revision, which fences all that any of them would."""
    ops, texts = zip(*map(read_message, said), strict=True)
    if ops[-1] is Op.CANCEL or set(ops) == {Op.APPEND}:
        return ops[-1], "\n\n".join(filter(None, texts))
    return Op.REPLACE, "\n\n".join(said)
