"""The kind of note that belongs in the banner."""


class Doubt(str):
    """A note that could overturn the verdict."""

    __slots__ = ()
