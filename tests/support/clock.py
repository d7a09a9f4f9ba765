"""A clock that moves only when a test says so."""

from counterd.times import Clock


class ManualClock(Clock):
    def __init__(self, utc_s=1_800_000_000.0, synchronised=True):
        self._monotonic_s, self._utc_s = 1000.0, utc_s
        self._boots, self.synchronised = 0, synchronised

    def monotonic_s(self):
        return self._monotonic_s

    def utc_s(self):
        return self._utc_s

    def advance(self, seconds):
        self._monotonic_s += seconds
        self._utc_s += seconds

    def uptime_s(self):
        return self._monotonic_s

    def boot(self):
        return f"boot{self._boots}"

    def is_synchronised(self):
        return self.synchronised

    def step(self, seconds):
        self._utc_s += seconds

    def reboot(self, off_s):
        self._boots += 1
        self._monotonic_s = 20.0
        self._utc_s += off_s
