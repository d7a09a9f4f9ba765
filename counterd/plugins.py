"""What a driver, a simulator and a file format implement, and how they are found."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from importlib import metadata, resources
from typing import Any, ClassVar, Generic, TypeVar

from counterd.conditioning.messages import Message, Quantity
from counterd.errors import InputError
from counterd.settings import Settings
from counterd.stability.statistics import Weighting

# The groups of entry points in which a package lists its drivers and its file formats.
DRIVER_GROUP = "counterd.drivers"
FORMAT_GROUP = "counterd.formats"

_USUAL_PATIENCE_S = 30.0  # Several times the 5 s that the bundled links allow for a connection.


class LinkError(Exception):
    """The instrument cannot be reached or used. The text names the cause and the remedy."""


class EndOfData(Exception):
    """A recording has been read to its end."""


class InstrumentSettings(Settings):
    """One entry under `instruments`. A driver adds its keys, and narrows `simulate`."""

    driver: str
    simulate: Any = None


class Simulator(ABC):
    """An instrument in software, running on threads of its own between start and stop."""

    @abstractmethod
    def start(self) -> dict[str, Any]:
        """Start, and return the settings that lead the driver here, such as `port`."""

    @abstractmethod
    def stop(self) -> None:
        """Stop within a second, and release every thread, file and socket."""


SettingsT = TypeVar("SettingsT", bound=InstrumentSettings)


class Driver(ABC, Generic[SettingsT]):
    """Turns an instrument's bytes into messages.

    The service makes a new driver for each attempt and calls `open`, `read` repeatedly and
    `close`, all on the instrument's own thread. After any exception it closes the driver, waits
    and tries again.
    """

    settings_model: ClassVar[type[InstrumentSettings]]
    """The YAML keys of this driver."""
    can_wait: ClassVar[bool] = False
    """The source keeps its data, so a full queue pauses reading instead of dropping."""
    acknowledges: ClassVar[bool] = False
    """The source keeps what it has sent until the driver confirms it: see `stored`."""
    source_keys: ClassVar[tuple[str, ...]] = ()
    """Settings that choose the data, not the route to it. A change starts a new run."""

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings

    @abstractmethod
    def open(self, bookmark: Mapping[str, Any] | None) -> None:
        """Connect and set up. `bookmark` is the last one this instrument sent, if any."""

    @abstractmethod
    def read(self) -> Sequence[Message]:
        """Return what has come in; if nothing has, return empty within about half a second."""

    @abstractmethod
    def close(self) -> None:
        """Release the link. Also called after a failed `open`."""

    def patience_s(self) -> float:
        """The timeout for one call of `open`, `read` or `close`, after which it counts as hung."""
        return _USUAL_PATIENCE_S

    def stored(self, reads: int) -> None:
        """All that the first `reads` calls of `read` returned is on the disk, or never will be.

        It is called between reads, for a driver that sets `acknowledges`.
        """

    def interrupt(self) -> None:
        """Make a blocked call fail, if possible. Called from another thread; must not block."""

    @classmethod
    def inputs(cls, settings: SettingsT) -> Sequence[str] | None:
        """The input names a channel may use, or None where only the instrument knows."""
        return None

    @classmethod
    def simulator(cls, settings: SettingsT) -> Simulator:
        """The simulator for settings that hold `simulate`."""
        raise InputError(f"the {settings.driver} driver has no simulator")

    @classmethod
    def example(cls, name: str) -> str:
        """A commented configuration: by default `examples/<name>.yaml` in the driver's package."""
        package = cls.__module__.partition(".")[0]
        try:
            return (resources.files(package) / "examples" / f"{name}.yaml").read_text("utf-8")
        except (OSError, TypeError):
            raise InputError(f"the {name} driver has no example configuration") from None


@dataclass(frozen=True)
class FileOptions:
    """What the user said about a recorded file. None leaves it to the file."""

    name: str = ""
    quantity: Quantity | None = None
    tau0: Fraction | None = None
    gate: Fraction | None = None
    weighting: Weighting | None = None


class FileFormat(ABC):
    """Reads an instrument's recorded files, for `analyze` and `replay`."""

    @staticmethod
    @abstractmethod
    def recognises(head: bytes) -> bool:
        """Whether a file that begins with these lines is in this format."""

    @abstractmethod
    def read(self, chunks: Iterable[bytes], options: FileOptions) -> Iterator[Message]:
        """Read chunks of UTF-8, each ending in LF unless the file ends without one.

        A guess is stated in a Notice of kind `assumed`, and a damaged row in one of kind
        `damaged` that gives its line number. A file that cannot be read raises InputError.
        """


def plugin_names(group: str) -> list[str]:
    """The installed drivers or formats."""
    return sorted(metadata.entry_points(group=group).names)


def _load(group: str, name: str, what: str) -> Any:
    """Import one plug-in, and no other. `what` is its kind, for the error message."""
    for entry in metadata.entry_points(group=group, name=name):
        try:
            return entry.load()
        except Exception as error:
            raise InputError(f"the {what} {name!r} failed to load: {error}") from error
    raise InputError(f"unknown {what} {name!r}; choose from {', '.join(plugin_names(group))}")


@cache
def load_driver(name: str) -> type[Driver[Any]]:
    """The driver class registered under this name."""
    driver: type[Driver[Any]] = _load(DRIVER_GROUP, name, "driver")
    return driver


def source_name(settings: InstrumentSettings) -> str:
    """A name for where the readings come from, such as `mqtt topic=lab/rb`.

    It is equal for settings whose readings belong in one curve. Archives store it, so its spelling
    must not change.
    """
    words = [settings.driver]
    for key in load_driver(settings.driver).source_keys:
        value = getattr(settings, key)
        if value is not None:
            words.append(f"{key}={value}")
    if settings.simulate is not None:
        words.append("(simulated)")
    return " ".join(words)


def load_format(name: str) -> type[FileFormat]:
    """The file format registered under this name."""
    file_format: type[FileFormat] = _load(FORMAT_GROUP, name, "format")
    return file_format
