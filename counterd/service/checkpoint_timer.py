"""When an analysis is due for its next checkpoint."""

from counterd.times import Clock

_MOST_SAMPLES = 1_000_000  # A restart replays at most this many, in about a second.
_LEAST_S = 1.0  # From one to the next, however pressing.


class CheckpointTimer:
    """Counts the time and the samples since the last checkpoint."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.note_checkpoint()

    def note_checkpoint(self) -> None:
        self._saved_s, self.unsaved_samples = self._clock.monotonic_s(), 0

    def is_due(self, every_s: float, is_pressing: bool) -> bool:
        waited_s = self._clock.monotonic_s() - self._saved_s
        if is_pressing or self.unsaved_samples >= _MOST_SAMPLES:
            return waited_s >= _LEAST_S
        return self.unsaved_samples > 0 and waited_s >= every_s
