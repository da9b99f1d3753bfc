"""The errors that mean "your input, not our bug"."""

from os import PathLike


class InputError(ValueError):
    """Bad input. The command line prints it as one line and exits with 2."""

    def __init__(
        self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        place = "" if path is None else f"{path}: "
        if line is not None:
            place += f"line {line}: "
        super().__init__(place + cause)
        self.cause = cause
        self.path = path


class OnlyNmeaError(InputError):
    """A receiver's log has NMEA and no ranges. A rover can still use it."""
