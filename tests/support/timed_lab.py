"""A lab whose instruments read known clocks at true times, through the daemon's own stamping."""

import io
import json
from fractions import Fraction

import numpy as np

from counterd.archive.export.selection import Selection
from counterd.archive.export.write import export_channel
from counterd.conditioning.messages import Description, Opened, Readings
from counterd.outputs.terminal.runs import write_runs
from counterd.times import DAY_S
from tests.support.clock import ManualClock
from tests.support.lab import Lab
from tests.support.stores import START_S
from tests.support.system import wait_for

TAU0 = 10
DRIFT_PER_DAY = 1e-12
NOISES = (3e-12, 1e-12, 1e-13)
"""White FM at TAU0 of the clocks on the inputs 1, 2 and 3. The first also ages."""


class TimedLab(Lab):
    """Every instrument reads the same three clocks. `true_s` is the true time."""

    def __init__(self, folder, channels, instruments=("k",), behind_s=0.0, storage=None, **config):
        config |= {
            "instruments": {
                name: {"driver": "kk-tcp", "host": "127.0.0.1"} for name in instruments
            },
            "channels": channels,
            "mqtt": {"interval_s": 0.125},
            "storage": {"path": "store", "flush_s": 0.02} | (storage or {}),
        }
        super().__init__(folder, config, ManualClock(START_S - behind_s, not behind_s))
        self.behind_s = behind_s
        self.warnings = []
        self.times_s = []
        """The true time of every row that was measured."""
        self._rng, self._walk = np.random.default_rng(1), np.zeros(3)

    @property
    def true_s(self):
        return self.clock.utc_s() + self.behind_s

    def start(self, settle=True):
        super().start(settle)
        for name in self._instruments:
            self.journal.append(
                name, [Opened(restarted=True), Description("phase", Fraction(TAU0))]
            )
        return self

    def step(self):
        """Unlike the other labs', a round takes no time."""
        self.engine._publish_at_s = self.clock.monotonic_s()
        return self.engine.step() == 0

    def set_clock(self, behind_s=0.0):
        self.clock.step(self.behind_s - behind_s)
        self.clock.synchronised, self.behind_s = not behind_s, behind_s

    def reboot(self, off_s, behind_s=0.0):
        self.stop()
        self.clock.reboot(off_s)
        self.set_clock(behind_s)
        self.start()

    def measure(self, count, only=None, spike_s=0.0):
        """`only` names the instruments that are heard. A spike hits the first clock, halfway."""
        for row in range(count):
            self.clock.advance(TAU0)
            self.times_s.append(self.true_s)
            self._walk = self._walk + TAU0 * self._rng.normal(0, NOISES)
            values = np.zeros((1, 3, 2))
            values[0, :, 0] = self._walk
            values[0, 0, 0] += DRIFT_PER_DAY / DAY_S * (self.true_s - START_S) ** 2 / 2
            values[0, 0, 0] += spike_s * (row == count // 2)
            for name in only or self._instruments:
                self._instruments[name]._receive([Readings(("1", "2", "3"), values)])
        self.settle()

    def flush(self):
        wait_for(
            lambda: not self.archive or self.archive.committed_record == self.archive.last_record
        )

    def index(self):
        """Let the indexer have its turn, as it does every minute."""
        self.flush()
        self.engine._count_at_s = self.clock.monotonic_s()
        self.step()
        self.settle()
        wait_for(lambda: not self.archive.has_pending_landmarks)

    def export(self, channel, layout="plain", **request):
        self.flush()
        out = io.StringIO()
        selection = Selection(self.folder / "store", channel, self.warnings.append, **request)
        export_channel(selection, layout, out)
        return out.getvalue()

    def runs(self):
        self.flush()
        write_runs(self.folder / "store", None, True, out := io.StringIO(), print)
        return json.loads(out.getvalue())
