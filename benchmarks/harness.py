"""Timing commands, and printing what was found as Markdown."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

VS30SCALE = (sys.executable, "-m", "vs30scale")
_SAMPLE_EVERY_S = 0.2


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    #: The sum of the peaks of the command's processes.
    peak_gb: float

    def cells(self) -> list[str]:
        return [f"{self.wall_s:.1f}", f"{self.cpu_s:.1f}", f"{self.peak_gb:.2f}"]


COST_HEADINGS = ["Wall, s", "CPU, s", "Peak, GB"]


def measure(*command: object) -> Cost:
    """Run a command to its end. It needs Linux, for each process's peak memory."""
    os.sync()  # or this command would pay for writing out the last one's files
    peaks: dict[int, int] = {}
    with tempfile.TemporaryFile("w+") as log:
        before, start = os.times(), time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log)
        while process.returncode is None:
            _note_peaks(process.pid, peaks)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_EVERY_S)
        wall_s, after = time.perf_counter() - start, os.times()
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read()[-3000:]}")
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    return Cost(wall_s, cpu_s, sum(peaks.values()) / 1e9)


def median_cost(costs: Iterable[Cost]) -> Cost:
    ordered = sorted(costs)
    return ordered[(len(ordered) - 1) // 2]


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for cells in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(cells) + " |", flush=True)


def _note_peaks(pid: int, peaks: dict[int, int]) -> None:
    with suppress(psutil.Error, OSError):
        for member in (pid, *(child.pid for child in psutil.Process(pid).children(True))):
            for line in Path(f"/proc/{member}/status").read_text().splitlines():
                if line.startswith("VmHWM:"):
                    peaks[member] = int(line.split()[1]) * 1024
