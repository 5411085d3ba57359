"""A child process, and what the kernel has counted for it."""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .bench import BenchError


@dataclass(frozen=True)
class Process:
    name: str
    child: subprocess.Popen[str]
    log: Path

    def check_running(self) -> None:
        if self.child.poll() is not None:
            ending = self.log.read_text(errors="replace")[-2000:]
            raise BenchError(f"{self.name} ended with status {self.child.returncode}:\n{ending}")

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, from the clock that clock_getcpuclockid(3) names."""
        self.check_running()
        return time.clock_gettime(~self.child.pid << 3 | 2)

    def memory_mib(self, field: str = "VmHWM") -> float:
        self.check_running()
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024

    def descriptors(self) -> int:
        return sum(1 for _ in Path(f"/proc/{self.child.pid}/fd").iterdir())


@contextmanager
def start(name: str, command: Sequence[str | Path], piped: bool = False) -> Iterator[Process]:
    with tempfile.NamedTemporaryFile(prefix="cellbus-bench-") as log:
        stdin, stdout = (subprocess.PIPE, subprocess.PIPE) if piped else (subprocess.DEVNULL, log.fileno())
        with subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=log, text=True) as child:
            try:
                yield Process(name, child, Path(log.name))
            finally:
                child.kill()
