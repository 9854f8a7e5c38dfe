"""What can be wrong with the database as a whole."""


class StoreError(Exception):
    """The database cannot be opened, read or written."""


class Damaged(StoreError):
    """The file is not a sound database."""


class TooNew(StoreError):
    """A later release has changed the tables. The file is sound, and must be left as it is."""

    WAY_OUT = (
        "Install that release again, or stop the service and use `laundry restore` "
        "with a backup from before the upgrade"
    )

    def __init__(self, name: object, evidence: str) -> None:
        self.cause = f"{name} was written by a newer release: it has {evidence}"
        super().__init__(f"{self.cause}. {self.WAY_OUT}")
