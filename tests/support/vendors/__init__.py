"""What model vendors refuse in a request. The scripted model refuses the same.

The rules come from the vendors' manuals, SDKs and bug reports. No vendor was called.
Each module has `faults`, which yields a sentence for each rule that a request breaks.
"""


def unknown_fields(body, *declared, also=()):
    """`declared` are the official SDK's types for the request."""
    known = {name for kind in declared for name in kind.__annotations__}
    for name in body.keys() - known - set(also):
        yield f"the field `{name}` is unknown"
