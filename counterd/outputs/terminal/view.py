"""A daemon's topics as one terminal screen: states, alarms, and deviation against tau."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.text import Text

from counterd import topics
from counterd.errors import counted, printable
from counterd.outputs.board import Payload
from counterd.outputs.terminal.curves import ShownChannel, draw_curves
from counterd.payloads import is_silent
from counterd.stability.statistics import DEFINITIONS

_STATE_STYLES = {"up": "green", "live": "green", "finished": "dim", "down": "red", "failed": "red"}
# However much is wrong, most of the screen is left to the curves.
_MAX_FAULT_LINES = 3
_MAX_NAMES = 3
_LINES_PER_NOTE = 4
_LINE_LIMIT = 300  # Characters: wider than any terminal.


@dataclass
class _ChannelTopics:
    """One channel's topics. An older daemon lacks some fields, which are then worked out."""

    summary: Payload = field(default_factory=dict)
    alarms: Payload = field(default_factory=dict)
    curves: dict[tuple[str, str], Payload] = field(default_factory=dict)
    """By statistic and window."""
    is_hat: bool = False

    @property
    def is_alarmed(self) -> bool:
        return bool(self.alarms.get("active"))

    def state(self) -> Text:
        if self.is_alarmed:
            return Text("ALARM", "bold red")
        if self.is_hat:
            return _state("hat")
        summary = self.summary
        word = summary.get("state", "waiting")
        if summary.get("silent", is_silent(word, summary.get("age_s"), summary.get("tau0"))):
            return _state("silent")
        state = _state(word)
        if word == "rebuilding" and summary.get("progress") is not None:
            state.append(" " + _percent_done(summary["progress"]))
        return state

    def curve(self, statistic: str | None, window: str) -> Payload:
        """The curve asked for; with no statistic named, OADEV or else the first there is."""
        for name in [statistic] if statistic else ["oadev", *DEFINITIONS]:
            if (name, window) in self.curves:
                return self.curves[name, window]
        return {}


def render(
    payloads: Mapping[str, Payload],
    statistic: str | None = None,
    window: str = topics.WHOLE_RUN,
    *,
    reserved_lines: int = 0,
) -> RenderableType:
    """The screen for one daemon's payloads, by their topics without the prefix.

    On a terminal it fits the height, less `reserved_lines`, and says what it left out.
    """
    return _Screen(dict(payloads), statistic, window, reserved_lines)


@dataclass
class _Screen:
    """What `render` returns. It is laid out when rich tells it the size of the terminal."""

    payloads: Mapping[str, Payload]
    statistic: str | None
    window: str
    reserved_lines: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        status = self.payloads.get(topics.STATUS, {})
        channels = _channels(self.payloads, status)
        is_offline = status.get("online") is False
        head = [_title(status)]
        if not is_offline:
            head += _instruments(self.payloads)
        head += _alarms(channels, status)
        curves = {name: each.curve(self.statistic, self.window) for name, each in channels.items()}
        starred, notes = _legend(curves)
        notes += _remarks(channels, curves, status)
        shown = [
            ShownChannel(
                printable(name) + ("*" if name in starred else ""),
                _state("offline") if is_offline else channel.state(),
                channel.is_alarmed,
                curves[name].get("points", ()),
            )
            for name, channel in channels.items()
        ]
        free_lines = None
        if console.is_terminal:
            free_lines = options.size.height - len(head) - self.reserved_lines - 1
            notes = _first_few(notes, max(free_lines // _LINES_PER_NOTE, 2))
            free_lines -= len(notes)
        yield from head
        yield from draw_curves(shown, options.max_width, free_lines)
        yield from (_line(note, "dim") for note in notes)


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text, _LINE_LIMIT), style, no_wrap=True, overflow="ellipsis")


def _state(state: str) -> Text:
    return Text(printable(state, 20), _STATE_STYLES.get(state, "yellow"))


def _channels(payloads: Mapping[str, Payload], status: Payload) -> dict[str, _ChannelTopics]:
    """The channels, in the order of the status."""
    found = defaultdict(
        _ChannelTopics, {name: _ChannelTopics() for name in status.get("channels", ())}
    )
    for topic, payload in sorted(payloads.items()):
        parsed = topics.parse(topic)
        if parsed.kind == "summary":
            found[parsed.name].summary = payload
        elif parsed.kind == "alarms":
            found[parsed.name].alarms = payload
        elif parsed.kind == "stability":
            found[parsed.name].curves[parsed.statistic, parsed.window] = payload
    for name, channel in found.items():
        if "hats" in status:
            channel.is_hat = name in status["hats"]
        else:
            channel.is_hat = bool(channel.curves) and not channel.summary
    return found


def _title(status: Payload) -> Text:
    title = _line(f"counterd {status.get('name', '')}  ", "bold")
    if not status:
        title.append("no status yet", "yellow")
    elif status.get("online"):
        title.append("online", "green")
        title.append(f"  {printable(status.get('time', ''))}", "not bold dim")
    else:
        title.append("OFFLINE: these are its last results", "red")
    return title


def _instruments(payloads: Mapping[str, Payload]) -> Iterator[Text]:
    """All states on one line, then a line for each of the first few that have a fault."""
    states = {
        parsed.name: payload
        for topic, payload in sorted(payloads.items())
        if (parsed := topics.parse(topic)).kind == "instrument"
    }
    if not states:
        return
    line = _line("")
    for name in sorted(states, key=lambda name: states[name].get("state") == "up"):
        line.append(printable(name) + " ").append(_state(states[name].get("state", "?")))
        line.append("  ")
    line.rstrip()
    yield line
    faults = [
        f"{name}: {state['last_error']}"
        for name, state in states.items()
        if state.get("state") not in ("up", "finished") and state.get("last_error")
    ]
    yield from (_line(fault, "yellow") for fault in _first_few(faults, _MAX_FAULT_LINES))


def _alarms(channels: Mapping[str, _ChannelTopics], status: Payload) -> Iterator[Text]:
    raised = [
        f"ALARM {name} {alarm['name']}: {alarm.get('detail') or alarm['kind']}"
        for name in sorted(channels)
        for alarm in channels[name].alarms.get("alarms", ())
        if alarm["active"]
    ]
    storage = status.get("storage") or {}
    if storage.get("state") == "failing":
        raised.insert(0, f"ALARM storage: {storage.get('error')}")
    return (_line(alarm, "bold red") for alarm in _first_few(raised, _MAX_FAULT_LINES))


def _first_few(lines: list[str], limit: int) -> list[str]:
    if len(lines) <= limit:
        return lines
    return [*lines[: limit - 1], f"… and {len(lines) - limit + 1} more lines like these"]


def _label(curve: Payload) -> str:
    definition = DEFINITIONS[curve["statistic"]]
    label = str(curve.get("label") or definition.title)
    if curve.get("unit", definition.unit) == "s":
        label += " in seconds"
    if curve.get("window", topics.WHOLE_RUN) != topics.WHOLE_RUN:
        label += f", last {curve['window']}"
    return label


def _legend(curves: Mapping[str, Payload]) -> tuple[set[str], list[str]]:
    """The channels whose curve is not of the commonest kind, and what each kind is."""
    names_by_label = defaultdict(list)
    for name, curve in curves.items():
        if curve:
            names_by_label[_label(curve)].append(name)
    if not names_by_label:
        return set(), ["No curve yet."]
    usual, *others = sorted(names_by_label, key=lambda label: -len(names_by_label[label]))
    levels = {curve["confidence"] for curve in curves.values() if curve.get("confidence")}
    bars = "/".join(f"{level:.1%}" for level in sorted(levels))
    lines = [f"{usual}; ± is the wider side of the {bars} interval" if bars else usual]
    lines += [f"* {_some(names_by_label[label])}: {label}" for label in others]
    return {name for label in others for name in names_by_label[label]}, lines


def _remarks(
    channels: Mapping[str, _ChannelTopics], curves: Mapping[str, Payload], status: Payload
) -> Iterator[str]:
    """Which curves lack part of their run, which are still to come, and which have ended."""
    for name, curve in curves.items():
        if skipped := curve.get("skipped_samples"):
            lacking = counted(skipped, "sample")
            yield f"{name}: this curve was added later, and lacks {lacking} of the run"
    for name, channel in channels.items():
        if (share := channel.summary.get("backfill")) is not None:
            done = _percent_done(share)
            yield f"{name}: added curves are being computed from the archive, {done} done"
    for run in status.get("finished_runs", ()):
        kept = f"its curves of {counted(run['samples'], 'sample')} are kept"
        yield f"{run['channel']}: run {run['run']} has finished, and {kept} ({run['reason']})"


def _percent_done(share: float) -> str:
    """A share as a percentage, rounded down so that it is never 100% while there is work to do."""
    return f"{math.floor(100 * share)}%"


def _some(names: Sequence[str]) -> str:
    listed = ", ".join(names[:_MAX_NAMES])
    return listed if len(names) <= _MAX_NAMES else f"{listed} and {len(names) - _MAX_NAMES} more"
