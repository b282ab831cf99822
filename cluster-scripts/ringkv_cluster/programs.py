"""Finds and runs ringkv's two programs."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import ClusterError
from .processes import Watchdog, child_environment


def find_program(name: str) -> Path:
    """Looks in $RINGKV_BIN alone if set; else in the checkout, beside this script and on PATH."""
    chosen = os.environ.get("RINGKV_BIN")
    checkout_build = Path(__file__).resolve().parents[2] / "build" / "bin"
    beside_script = Path(sys.argv[0]).resolve().parent
    usual = os.pathsep.join([str(checkout_build), str(beside_script), *os.get_exec_path()])
    found = shutil.which(name, path=chosen or usual)
    if found:
        return Path(found).absolute()
    if chosen:
        raise ClusterError(f"there is no {name} in {chosen}, which RINGKV_BIN names")
    raise ClusterError(f"cannot find {name}: build it with `cmake -S . -B build && "
                       "cmake --build build`, or set RINGKV_BIN to its folder")


@dataclass(frozen=True)
class Output:
    """How a program ended. `data` is standard output as bytes; `stdout` is the same as text."""

    returncode: int
    data: bytes
    stderr: str

    @property
    def stdout(self) -> str:
        return self.data.decode(errors="replace")


def run_program(command: Sequence[object], *, stdin: bytes | str = b"", check: bool = True,
                timeout_s: float = 120, env: Mapping[str, str] | None = None,
                watchdog: Watchdog | None = None, show_stderr: bool = False) -> Output:
    """Runs a command to its end. With `check`, any exit status but 0 raises ClusterError."""
    words = [os.fsdecode(word) if isinstance(word, bytes) else str(word) for word in command]
    shown = " ".join([Path(words[0]).name, *words[1:]])
    try:
        done = subprocess.run(words, input=stdin.encode() if isinstance(stdin, str) else stdin,
                              timeout=timeout_s, stdout=subprocess.PIPE,
                              stderr=None if show_stderr else subprocess.PIPE,
                              env={**child_environment(), **(env or {})},
                              process_group=watchdog.group if watchdog else None)
    except subprocess.TimeoutExpired as late:
        said = (late.stderr or b"").decode(errors="replace")[-1000:]
        raise ClusterError(f"`{shown}` did not finish in {timeout_s:g} s\n{said}") from None
    output = Output(done.returncode, done.stdout, (done.stderr or b"").decode(errors="replace"))
    if check and output.returncode != 0:
        reason = "see above" if show_stderr else output.stderr.strip()
        raise ClusterError(f"`{shown}` exited with {output.returncode}: {reason}")
    return output
