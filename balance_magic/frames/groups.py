"""What sentences call the two groups of a contrast."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class GroupNames:
    """Each name reads well after "of" and after "among". `first` is that of the subjects whom a sample calls treated.

    Where the groups are the two ends of a dose, `trend` is what goes with a covariate, as in "higher doses".
    `titles` head columns and legends.
    """

    first: str = "the treated"
    second: str = "controls"
    trend: str = ""
    titles: tuple[str, str] = ("Treated", "Control")
