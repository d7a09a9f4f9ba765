"""The long fault campaign against the real process: `make campaign`. It takes 45 minutes.

Prints each story's figures, and stops at the first promise that does not hold.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from tests.support import archive_faults, faults, load
from tests.support.broker import scratch_lab

YEAR_S = 365 * 86400


def stories(kills: int, seed: int) -> dict[str, Callable[..., dict[str, Any]]]:
    windows = {"windows": ["1h", "1d"]}
    return {
        "kills": partial(faults.kills, count=kills, seed=seed),
        "broker": partial(faults.broker_faults, outage_s=45),
        "instrument": partial(faults.instrument_faults, outage_s=15),
        "disk": partial(faults.full_disk, outage_s=30),
        "clock": partial(faults.clock_steps, step_s=400 * 86400),
        "late-clock": partial(faults.late_clock, stop_s=8),
        "mqtt": partial(faults.mqtt_kills, count=kills // 10, seed=seed),
        "pages": partial(archive_faults.zeroed_pages, count=kills // 5, seed=seed),
        "tmpfs": archive_faults.full_tmpfs,
        "migration": partial(
            archive_faults.migration, count=kills // 10, seed=seed, readings=500_000
        ),
        "compaction": partial(archive_faults.compaction, count=kills // 10, seed=seed),
        "year": partial(load.soak, inputs=1, tau0=1, speed=200_000, rows=YEAR_S, channel=windows),
        "hour": partial(load.soak, inputs=24, tau0=0.001, speed=20, rows=3_600_000),
        "resume": partial(load.resume, rows=100_000_000, speed=400),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=", ".join(stories(0, 0)))
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    known = stories(arguments.kills, arguments.seed)
    if unknown := set(arguments.only) - set(known):
        parser.error(f"no such story: {', '.join(unknown)}")
    for name in arguments.only or known:
        with scratch_lab() as (folder, broker):
            print(name, known[name](folder, broker), flush=True)


if __name__ == "__main__":
    main()
