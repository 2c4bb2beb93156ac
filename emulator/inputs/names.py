"""Help for a name that is not known."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 30
_MOST_SHOWN = 60


def suggest(name: str, valid: Iterable[str]) -> str:
    """A phrase that offers the valid name nearest to `name`, or lists them when none is near."""
    by_lower = {option.lower(): option for option in valid}
    typed = name.strip().lower()[:_MOST_SHOWN]
    # A name that only lacks its unit is too short for difflib to find it near.
    longer = [option for option in by_lower if option.startswith(f"{typed}_")]
    nearest = longer if 0 < len(longer) <= 2 else difflib.get_close_matches(typed, by_lower, n=1)
    if nearest:
        return f"did you mean {' or '.join(repr(by_lower[option]) for option in nearest)}?"
    names = list(by_lower.values())
    rest = ", ..." if len(names) > _MOST_LISTED else ""
    return f"valid names: {', '.join(names[:_MOST_LISTED]) or 'none'}{rest}"


def quoted(text: str) -> str:
    """A user's text, made fit for a one-line message."""
    return repr(text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "...")
