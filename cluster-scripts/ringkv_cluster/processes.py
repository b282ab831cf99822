"""Child processes that can be found again later, and that never outlive their owner by accident."""

import contextlib
import os
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

# These describe the user's own cluster, not ours.
_CLIENT_VARIABLES = {"RINGKV_SERVER", "RINGKV_PASSWORD", "RINGKV_PASSWORD_FILE", "RINGKV_TLS_CA"}

# Leads the process group, and blocks on a pipe that only the owner can write to. When the pipe
# closes, it steps out of the group, kills the group and removes the scratch folder.
_WATCHDOG = """
trap '' HUP
read -r _
exec setsid sh -c 'kill -s KILL -- "-$1" 2>/dev/null; [ -z "$2" ] || rm -rf -- "$2"' sh $$ "$1"
"""


def child_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in _CLIENT_VARIABLES}


class Watchdog:
    """A process group that is killed when this process ends, even by SIGKILL."""

    def __init__(self, scratch: Path | None = None) -> None:
        self._child = subprocess.Popen(
            ["sh", "-c", _WATCHDOG, "ringkv-watchdog", str(scratch or "")],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            process_group=0)
        self.group = self._child.pid

    def close(self) -> None:
        """Kills the group now, and returns once the scratch folder is gone."""
        if self._child.returncode is None:
            self._child.communicate()


def _stat_fields(pid: int) -> list[str] | None:
    """The fields of /proc/PID/stat from the state on, or None if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None


def _birth(fields: list[str]) -> str:
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()}/{fields[19]}"


@dataclass
class Process:
    """Ids are used again, so a process is known by its id and the moment of its birth."""

    pid: int
    birth: str
    child: "subprocess.Popen[bytes] | None" = None  # None if another script started it

    @classmethod
    def spawn(cls, command: Sequence[str], log: Path, env: Mapping[str, str],
              watchdog: Watchdog | None) -> "Process":
        """Starts `command` with its output appended to `log`; with no watchdog, detached."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                env={**child_environment(), **env}, start_new_session=watchdog is None,
                process_group=watchdog.group if watchdog else None)
        fields = _stat_fields(child.pid)
        return cls(child.pid, _birth(fields) if fields else "", child)

    @property
    def running(self) -> bool:
        if self.child:
            return self.child.poll() is None
        fields = _stat_fields(self.pid)
        if fields is None or _birth(fields) != self.birth:
            return False
        # The first thread turns zombie while the others still hold the ports and the folder's lock.
        return fields[0] != "Z" or int(fields[17]) > 1

    @property
    def stopped(self) -> bool:
        fields = _stat_fields(self.pid)
        return fields is not None and fields[0] == "T"

    @property
    def exit_status(self) -> int | None:
        """Negative for a signal. None while it runs, or if another script started it."""
        return self.child.poll() if self.child else None

    def signal(self, number: int) -> None:
        if self.running:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def cpu_seconds(self) -> float:
        """The time that its live threads have run, which the scheduler counts in nanoseconds."""
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def memory_bytes(self, field: str = "RssAnon") -> int:
        """A figure from /proc/PID/status. The default leaves out mapped database files."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024
