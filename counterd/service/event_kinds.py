"""Every kind of event that counterd and its bundled drivers send.

A lab's own driver may send any other kind, which is logged as a warning.
"""

from logging import INFO, WARNING
from typing import NamedTuple


class EventKind(NamedTuple):
    """How loudly one kind of event is logged, and what it tells."""

    level: int
    meaning: str


EVENT_KINDS = {
    # The service.
    "run": EventKind(INFO, "A channel started a new run, for the reason given."),
    "resumed": EventKind(INFO, "A channel's run goes on from its checkpoint."),
    "rebuild": EventKind(INFO, "A channel's curves are being computed afresh from the archive."),
    "partial-rebuild": EventKind(
        WARNING, "Curves lack some of their run's readings, which retention has deleted."
    ),
    "run-finished": EventKind(
        WARNING, "A setting ended a run that cannot be rebuilt. Its curves stay in the archive."
    ),
    "applied-onward": EventKind(
        WARNING, "A new setting applies only from now on, since the run cannot be rebuilt."
    ),
    "backfill": EventKind(
        INFO, "Added curves, or breaks' lengths, are being computed from the archive."
    ),
    "late-curves": EventKind(
        WARNING, "Added statistics or windows cover only the time since they were added."
    ),
    "channel-failed": EventKind(WARNING, "A fault stopped a channel's analysis."),
    "hat": EventKind(INFO, "A hat's curves start afresh, from the time that its pairs share."),
    "hat-failed": EventKind(WARNING, "The three curves of a hat cannot be combined."),
    "alarm": EventKind(WARNING, "A channel exceeded one of its limits."),
    "alarm-cleared": EventKind(INFO, "A channel is within a limit again."),
    "command": EventKind(WARNING, "A request for a new run named no known channel."),
    "reload": EventKind(INFO, "The configuration was reloaded."),
    "reload-partial": EventKind(WARNING, "Some of the reloaded changes need a restart."),
    "reload-failed": EventKind(
        WARNING, "The new configuration was refused, and the old one holds."
    ),
    "broker-up": EventKind(INFO, "The daemon connected to the MQTT broker."),
    "broker-down": EventKind(WARNING, "The broker cannot be reached; measuring goes on."),
    "storage-up": EventKind(INFO, "The archive is being written again."),
    "storage-down": EventKind(WARNING, "The archive cannot be written; the daemon keeps trying."),
    "storage-warning": EventKind(
        WARNING, "The archive is damaged, was replaced, or exceeds its size."
    ),
    "packing": EventKind(INFO, "Earlier records of the archive are being packed, or have been."),
    "web-down": EventKind(WARNING, "The web server could not listen; measuring goes on."),
    # The link to any instrument.
    "instrument-up": EventKind(INFO, "Readings began, or came back after a fault or a silence."),
    "instrument-down": EventKind(
        WARNING, "The link or the driver failed; the daemon keeps trying."
    ),
    "silent": EventKind(WARNING, "The instrument is connected, but sends no readings."),
    "finished": EventKind(INFO, "A recording has been read to its end."),
    "garbage": EventKind(WARNING, "Input that is no reading was left out."),
    "dropped": EventKind(WARNING, "Readings came faster than they could be analysed."),
    "break": EventKind(WARNING, "The phase lost its origin, for the reason given."),
    # Turning readings into phase.
    "gap": EventKind(WARNING, "Samples are missing, or a log lacks rows."),
    "wrap": EventKind(INFO, "A reading wrapped around, and was unwrapped."),
    "off-grid": EventKind(WARNING, "Edges that repeat or lie off the grid of tau0 were left out."),
    "relock": EventKind(WARNING, "The edges stepped off their grid, which now follows them."),
    "reset": EventKind(WARNING, "The instrument's timescale changed, or its driver reset it."),
    "repeated": EventKind(WARNING, "Readings on the grid point of the one before were left out."),
    "fast-cadence": EventKind(WARNING, "Readings keep coming faster than tau0."),
    "slow-cadence": EventKind(WARNING, "Only every other reading arrives."),
    "no-input": EventKind(WARNING, "The instrument has not sent an input that a channel needs."),
    "no-signal": EventKind(WARNING, "An input has no signal, or has given no frequency yet."),
    "nominal": EventKind(WARNING, "The frequency that is read is far from nominal_hz."),
    "cycle-slip": EventKind(WARNING, "The redundant input disagrees, so a cycle slipped."),
    "unpaired": EventKind(WARNING, "Readings were left out, since the other instrument has none."),
    "unchecked": EventKind(
        WARNING, "The redundant input has no reading, so a slip could pass unseen."
    ),
    # Outliers.
    "spike": EventKind(WARNING, "The phase left its line and came back."),
    "phase-step": EventKind(WARNING, "The phase stepped, and goes on parallel to its line."),
    "frequency-step": EventKind(WARNING, "The phase goes on at a new slope."),
    # Files, logs and text streams.
    "assumed": EventKind(INFO, "The source leaves something open, and this is what was taken."),
    "suspect": EventKind(WARNING, "The data was read as it stands, but may not be what was meant."),
    "damaged": EventKind(WARNING, "A line of a file or log could not be read."),
    "new-file": EventKind(WARNING, "The file being read was replaced by another."),
    "no-reading": EventKind(WARNING, "A counter printed that it has no reading."),
    "unit": EventKind(WARNING, "The lines end in a word that is no unit of the quantity."),
    # Counters.
    "instrument-error": EventKind(WARNING, "The instrument reported an error of its own."),
    "unsupported": EventKind(WARNING, "The counter lacks a command, at the cost given."),
    "smoothed": EventKind(
        WARNING, "The counter smooths its readings, so curves are not plain ADEV."
    ),
    "first-reading": EventKind(WARNING, "The biased first reading after a start was left out."),
    "reference-lost": EventKind(WARNING, "The instrument lost its external reference."),
    "reference-restored": EventKind(WARNING, "The external reference is back."),
    "overflow": EventKind(WARNING, "The instrument's memory, count or timescale overflowed."),
    "overload": EventKind(WARNING, "An input is overloaded."),
    "too-fast": EventKind(WARNING, "Readings arrive faster than tau0, so the taus are wrong."),
    "host-late": EventKind(WARNING, "A reading was collected too late to date, and was left out."),
    # The TICC.
    "mode": EventKind(WARNING, "The TICC is in another mode than the one stated."),
    "null-mode": EventKind(WARNING, "The TICC is in null mode, and prints no readings."),
    "polled": EventKind(WARNING, "The TICC prints only when it is polled."),
    "menu": EventKind(WARNING, "Something wrote to the TICC and opened its menu."),
    "needs-reset": EventKind(WARNING, "The TICC has stopped, and this link cannot reset it."),
    "no-reference": EventKind(WARNING, "The TICC started without its 10 MHz reference."),
    "waiting-for-sync": EventKind(WARNING, "A secondary TICC waits for its primary."),
    "stale": EventKind(WARNING, "Old lines from before the TICC's banner were left out."),
    "stuck": EventKind(WARNING, "A TICC channel repeats one line, until the power is cycled."),
    "overflow-soon": EventKind(WARNING, "The TICC has run for 100 days, and overflows at 106.75."),
    "firmware-fault": EventKind(
        WARNING, "Intervals that this firmware misprints are being corrected."
    ),
    "firmware-unknown": EventKind(WARNING, "Intervals that some firmware misprints are left out."),
    # K+K recorders.
    "lost": EventKind(WARNING, "An unknown number of the recorder's reports was lost."),
    "resync": EventKind(WARNING, "The recorder re-synchronised its measurement interval."),
    "over-range": EventKind(
        WARNING, "An input reads the recorder's mark for a value out of range."
    ),
    "clock-step": EventKind(
        WARNING, "The host's clock, or the one that stamps a log, was stepped."
    ),
    "daylight-saving": EventKind(
        WARNING, "The log's time stamps moved by an hour for daylight saving."
    ),
    "idle": EventKind(WARNING, "The K+K program took the subscription, but sends no reports."),
    "refused-caller": EventKind(
        WARNING, "A connection from another host than the K+K program's was refused."
    ),
    # The picPET, kernel PPS and another counterd.
    "lines-lost": EventKind(WARNING, "The picPET counted edges whose lines did not arrive."),
    "edges-missed": EventKind(WARNING, "PPS edges came faster than they were read."),
    "lost-block": EventKind(WARNING, "Samples from another counterd were lost on the way."),
    "duplicate-block": EventKind(
        WARNING, "Samples from another counterd came twice, and were used once."
    ),
}


def log_level(kind: str) -> int:
    return EVENT_KINDS[kind].level if kind in EVENT_KINDS else WARNING
