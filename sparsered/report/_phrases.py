"""Names and counts as the page shows them. The results are plain text, still to be escaped."""

from sparsered.reduction import Reduction


def legible(name: str, longest: int = 40) -> str:
    """The name cut short, with invisible characters spelled out so that none can steer the text."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def listed(first: list[str], count: int) -> str:
    """The first few of ``count`` names, and how many more there are."""
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def state_name(result: Reduction, state: int) -> str:
    """The name or number of one of the original's states."""
    return legible(result.original_names[state]) if result.original_names else str(state)
