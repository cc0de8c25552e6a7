"""How long a device has been kept off in the last 24 hours.

The window rolls on the monotonic clock. A calendar day would trust the date, and would hand every
home a fresh budget in the same second.
"""

DAY_S = 86_400.0
_MOST_ENTRIES = 48

Ledger = list[tuple[float, float]]
"""When each time off ended and how long it was, oldest first."""


def spent_s(ledger: Ledger, now: float) -> float:
    """A time off counts in full until its end is a day old, which errs on the household's side."""
    return sum(seconds for end, seconds in ledger if end > now - DAY_S)


def charged(ledger: Ledger, now: float, seconds: float) -> Ledger:
    """The ledger with a time off that ends now."""
    kept = [entry for entry in ledger if entry[0] > now - DAY_S] + [(now, seconds)]
    if len(kept) > _MOST_ENTRIES:
        i = min(range(len(kept) - 1), key=lambda i: kept[i + 1][0] - kept[i][0])
        kept[i : i + 2] = [(kept[i + 1][0], kept[i][1] + kept[i + 1][1])]
    return kept
