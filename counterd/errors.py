"""Errors and advice whose text is written for the user."""

import re
from dataclasses import dataclass
from typing import Literal, Self

QUOTE_LIMIT = 80
"""The most characters of outside text that a message quotes: one terminal line."""
PATH_LIMIT = 300
"""The same for a file's path, which is of no use without its end."""
LIST_LIMIT = 200
"""The same for a list of inputs: room for all 24 of a K+K recorder, and more."""

Spelling = Literal["flag", "key", "argument"]
"""How the user sets options: on the command line, in YAML or in Python."""

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")


class InputError(ValueError):
    """Bad usage, configuration or input. Commands print it and exit with 2."""

    @property
    def text(self) -> str:
        """The message. Unlike `str(error)`, it is still an `Advice` if one was given."""
        if len(self.args) == 1 and isinstance(self.args[0], Advice):
            return self.args[0]
        return str(self)


class RunError(Exception):
    """A failure while running. Commands print it and exit with 1."""


@dataclass(frozen=True)
class Option:
    """An option that a message names, with the value that it speaks of, if any."""

    name: str
    """As in YAML and Python, such as `time_column`."""
    value: str | None = None

    def spelled(self, spelling: Spelling) -> str:
        """Such as `--time-column none`, `time_column: none` or `time_column="none"`."""
        name, value = self.name, self.value
        if spelling == "flag":
            flag = "--" + name.replace("_", "-")
            return flag if value is None else f"{flag} {value}"
        if spelling == "key":
            return f"the key {name}" if value is None else f"{name}: {value}"
        if value is None:
            return f"the argument {name}"
        return f"{name}={value}" if _NUMBER.fullmatch(value) else f'{name}="{value}"'


class Advice(str):
    """A message that names options: `Advice("the time stands still; give ", Option("tau0"))`.

    It serves as the text of an error or a notice. As a string it has the options in `spelling`,
    and `spell` writes them for other users. To lengthen one, make it a part of another.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option, spelling: Spelling = "flag") -> Self:
        advice = super().__new__(cls, "".join(spell(part, spelling) for part in parts))
        advice.parts = parts
        return advice


def spell(text: str | Option, spelling: Spelling) -> str:
    """Plain text, with any options written as this user would set them."""
    if isinstance(text, Option):
        return text.spelled(spelling)
    if isinstance(text, Advice):
        return "".join(spell(part, spelling) for part in text.parts)
    return text


def printable(text: str | bytes, limit: int = QUOTE_LIMIT) -> str:
    """Shorten outside text and escape its control characters, for a log line or a terminal."""
    head = text[:limit]
    if isinstance(head, bytes):
        head = head.decode("utf-8", "backslashreplace")
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in head)
    return shown + ("…" if len(text) > limit else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 sample` or `1,200 samples`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
