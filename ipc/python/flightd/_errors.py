"""What the client raises."""


class Error(Exception):
    """The base of everything that this package raises."""


class NoDaemon(Error, ConnectionError):
    """The daemon cannot be reached. A command that raises this was not sent."""


class NoAnswer(Error, ConnectionError):
    """A request was sent, and the daemon ended or fell silent. It may or may not have run."""


class Misfit(Error, ValueError):
    """A name or a value does not fit the dictionary. Nothing was sent."""


class Refused(Error):
    """The daemon refused a request. `refusal` is "denied", "invalid" or "busy"."""

    def __init__(self, refusal: str, cause: str) -> None:
        super().__init__(refusal, cause)
        self.refusal = refusal
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.refusal}: {self.cause}"
