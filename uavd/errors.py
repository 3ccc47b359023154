"""The one error that users are meant to see."""


class InputError(ValueError):
    """A setting, file or argument is wrong. The text names it, the fault and the remedy."""


def excerpt(text: bytes | str) -> str:
    """Outside text for an error message: short and quoted, with control characters escaped."""
    start = text[:40].decode(errors="replace") if isinstance(text, bytes) else text[:40]
    return repr(start + "…" * (len(text) > 40))
