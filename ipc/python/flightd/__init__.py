"""The client of flightd: `Client` commands and listens, and `Process` is a component."""

from ._client import Client, Item, Subscription
from ._errors import Error, Misfit, NoAnswer, NoDaemon, Refused
from ._process import Process
from ._protocol import Dropped

__all__ = [
    "Client",
    "Dropped",
    "Error",
    "Item",
    "Misfit",
    "NoAnswer",
    "NoDaemon",
    "Process",
    "Refused",
    "Subscription",
]
