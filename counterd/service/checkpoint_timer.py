"""When an analysis is due for its next checkpoint."""

from counterd.archive.writer import Archive
from counterd.times import Clock

_MOST_SAMPLES = 1_000_000  # A restart replays at most this many, in about a second.
_LEAST_S = 1.0  # From one to the next, however pressing.


class CheckpointTimer:
    """Counts the time and the samples since the last checkpoint of a channel or a hat."""

    def __init__(self, name: str, archive: Archive | None, clock: Clock) -> None:
        self._name = name
        self._archive = archive
        self._clock = clock
        self.note_checkpoint()

    @property
    def has_unsaved_samples(self) -> bool:
        is_refused = self._archive is not None and self._name in self._archive.refused_checkpoints
        return self.unsaved_samples > 0 or is_refused

    def note_checkpoint(self) -> None:
        self._saved_s, self.unsaved_samples = self._clock.monotonic_s(), 0

    def is_due(self, is_pressing: bool, needs_records_after: int) -> bool:
        if (archive := self._archive) is None:
            return False
        # To free a full disk, retention deletes readings that no checkpoint has seen.
        is_overtaken = self.has_unsaved_samples and archive.deleted_record > needs_records_after
        waited_s = self._clock.monotonic_s() - self._saved_s
        if is_pressing or is_overtaken or self.unsaved_samples >= _MOST_SAMPLES:
            return waited_s >= _LEAST_S
        return self.has_unsaved_samples and waited_s >= archive.settings.checkpoint_s
