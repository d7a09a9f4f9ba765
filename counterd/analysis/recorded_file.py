"""`analyze_file`: a recorded file through the daemon's own pipeline, to its curves."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike, fspath
from pathlib import Path
from typing import Unpack, cast

from counterd.analysis.consumer import Consumer
from counterd.analysis.curves import Curves
from counterd.analysis.phase_record import PhaseRecord, check_length
from counterd.analysis.pipeline import Pipeline, place_text
from counterd.analysis.request import INSTRUMENT, AnalysisOptions, AnalysisRequest, check_request
from counterd.conditioning.messages import Garbage, Identity, Message, Notice, Readings
from counterd.conditioning.phase import Output
from counterd.errors import PATH_LIMIT, Advice, InputError, printable
from counterd.files.notices import ASSUMED, assumed, suspect
from counterd.files.recording import Recording
from counterd.files.text.source import STANDARD_INPUT, TextSource
from counterd.payloads import Estimates
from counterd.stability.curves import Curve
from counterd.stability.statistics import BATCH_STATISTICS

LISTED_NOTICES = 10
"""Of each kind of warning. A ruined file must not bury its curves under them."""
_LISTED_ASSUMPTIONS = 50  # Each of these matters, and no sound file draws so many.

ProgressCallback = Callable[[int, int | None], object]
"""Takes the bytes read so far and the file's size, which is None for a pipe."""


@dataclass(frozen=True)
class FileAnalysis:
    """The result of `analyze_file`."""

    title: str
    """The file's name, with the input if there was a choice."""
    curves: dict[str, Curve]
    """By statistic, in the order asked for. Empty if no sample was usable."""
    summary: Estimates | None
    """Mean frequency, drift, noise levels and predicted time error. None without curves."""
    notices: list[Notice]
    """What was assumed (kind `assumed`), and warnings (all other kinds), kind by kind."""
    unlisted: dict[str, int]
    """By kind: how many more were counted after the first few of `notices`."""
    reference_hz: float | None
    """What the fractional frequency is a fraction of, where the readings are in hertz."""


def analyze_file(
    path: str | PathLike[str],
    *,
    progress: ProgressCallback | None = None,
    **options: Unpack[AnalysisOptions],
) -> FileAnalysis:
    """The stability curves of a recorded file, as `counterd analyze` gives them.

    path: any file that the command reads; "-" is standard input.
    progress: called as the file is read, with the bytes so far and its size.
    options: the command's flags, such as `tau0=10` or `stats=["oadev", "mtie"]`.

    Nothing is printed, so read the result's `notices`: they say what had to be assumed.
    A bad option or an unreadable file raises `counterd.errors.InputError`.
    """
    try:
        return _analyze(fspath(path), check_request(options), progress)
    except InputError as error:
        raise InputError(_for_python(error.text)) from None


def _analyze(
    path: str, request: AnalysisRequest, progress: ProgressCallback | None
) -> FileAnalysis:
    name = "standard input" if path == STANDARD_INPUT else path
    nominal_hz = request.channel.nominal_hz
    try:
        with TextSource(path) as source:
            recording = Recording(source, request.file)
            channel = _FileChannel(Path(name).name, request, recording)
            messages = recording.for_one_channel(
                request.minus, None if nominal_hz is None else Fraction(nominal_hz)
            )
            for message in messages:
                channel.feed(message)
                if progress is not None:
                    progress(source.position, source.size)
            return channel.finish()
    except InputError as error:
        raise InputError(Advice(f"{printable(name, PATH_LIMIT)}: ", error.text)) from None


def _for_python(text: str) -> Advice:
    return Advice(text, spelling="argument")


def _with_place(notice: Notice) -> str:
    """A gap's text names no sample, so that all of them are tallied as one."""
    if notice.kind != "gap" or notice.place is None:
        return notice.text
    return f"{notice.text}. The first is {place_text(notice.place)}"


class _NoticeTally:
    """Keeps the first few notices of each kind, and counts the rest."""

    def __init__(self) -> None:
        self._by_kind_and_text: dict[str, dict[str, Notice]] = {}
        self.unlisted: Counter[str] = Counter()

    def add(self, notice: Notice) -> None:
        by_text = self._by_kind_and_text.setdefault(notice.kind, {})
        room = _LISTED_ASSUMPTIONS if notice.kind == ASSUMED else LISTED_NOTICES
        if (same := by_text.get(notice.text)) is not None:
            by_text[notice.text] = replace(same, count=same.count + notice.count)
        elif len(by_text) < room:
            by_text[notice.text] = notice
        else:
            self.unlisted[notice.kind] += notice.count

    def listed(self) -> list[Notice]:
        return [
            replace(notice, text=_for_python(_with_place(notice)))
            for by_text in self._by_kind_and_text.values()
            for notice in by_text.values()
        ]


class _FileChannel:
    """The one channel of an analysis. Its pipeline starts at the first readings."""

    def __init__(self, name: str, request: AnalysisRequest, recording: Recording) -> None:
        self._name = name
        self._title = name
        self._request = request
        self._recording = recording
        self._notices = _NoticeTally()
        self._pipeline: Pipeline | None = None
        self._waiting: list[Message] = []
        self._rows = 0

    def feed(self, message: Message) -> None:
        if isinstance(message, Notice):
            self._notices.add(message)
        elif isinstance(message, Garbage):
            self._notices.add(Notice("damaged", message.reason, message.count))
        elif not isinstance(message, Identity):
            self._feed_pipeline(message)

    def finish(self) -> FileAnalysis:
        pipeline = self._pipeline
        if pipeline is not None:
            self._keep_notices(pipeline.finish())
        if pipeline is None or pipeline.analyzer is None:
            return self._result({}, None, None)

        analyzer = pipeline.analyzer
        record = pipeline.consumer(PhaseRecord)
        whole = None if record is None else record.whole()
        curves: dict[str, Curve] = {}
        for statistic in self._request.statistics:
            if whole is not None and statistic in BATCH_STATISTICS:
                curves[statistic] = analyzer.batch_curve(statistic, *whole)
            else:
                curves[statistic] = analyzer.curve(statistic)

        settings = self._request.channel
        if settings.remove_drift and analyzer.untimed_breaks and "nsample" in curves:
            text = "nsample is withheld: drift cannot be removed across a break of unknown length"
            self._notices.add(suspect(text))
        nominal_hz = pipeline.conditioner.nominal_hz
        if nominal_hz is not None and settings.nominal_hz is None:
            text = f"the nominal frequency is {float(nominal_hz):.12g} Hz"
            self._notices.add(assumed(text, changed_by="nominal_hz"))
        reference_hz = settings.carrier_hz or nominal_hz
        summary = cast(Estimates, analyzer.summary(settings.horizons))
        return self._result(curves, summary, float(reference_hz) if reference_hz else None)

    def _feed_pipeline(self, message: Message) -> None:
        self._waiting.append(message)
        if isinstance(message, Readings):
            self._rows += len(message)
            check_length(self._rows, "it has")
            if self._pipeline is None:
                self._pipeline = self._start(message.inputs)
        if self._pipeline is not None:
            for waiting in self._waiting:
                self._keep_notices(self._pipeline.feed(INSTRUMENT, waiting))
            self._waiting.clear()

    def _start(self, inputs: tuple[str, ...]) -> Pipeline:
        chosen = self._recording.chosen_inputs
        if self._request.file.column or len(inputs) > 1:
            self._title = f"{self._name}, {' − '.join(chosen)}"
        sides = {"input": f"{INSTRUMENT}.{chosen[0]}"}
        if len(chosen) > 1:
            sides["minus"] = f"{INSTRUMENT}.{chosen[1]}"
        settings = self._request.channel.model_copy(update=sides)
        consumers: list[type[Consumer]] = [Curves]
        if any(statistic in BATCH_STATISTICS for statistic in self._request.statistics):
            consumers.append(PhaseRecord)
        return Pipeline(self._name, settings, consumers, full_overlap=True)

    def _keep_notices(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Notice):
                self._notices.add(output)

    def _result(
        self, curves: dict[str, Curve], summary: Estimates | None, reference_hz: float | None
    ) -> FileAnalysis:
        notices, unlisted = self._notices.listed(), dict(self._notices.unlisted)
        return FileAnalysis(self._title, curves, summary, notices, unlisted, reference_hz)
