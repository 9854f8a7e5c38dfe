"""Errors whose text is meant for a person."""


class BadInput(Exception):
    """A file, setting or flag is wrong. The text names the place and the cause."""


class Refused(Exception):
    """A command cannot be carried out. The text stays apart from its values, so it can be translated."""

    def __init__(self, text: str, **values: object) -> None:
        super().__init__(text % values)
        self.text = text
        self.values = values


class NotFound(Refused):
    """The command names a job that does not exist."""


class Conflict(Refused):
    """The command is sound, but the room's present state stands in its way."""


class Unavailable(Refused):
    """The controller cannot take commands just now."""
