"""Trying a library's native code in another process, where a crash of it can be reported."""

import subprocess
import sys


def failure_of(script: str, argument: str = "", given: bytes = b"") -> str | None:
    """Run a Python script on an argument and on standard input. Say how it failed, if it did."""
    command = [sys.executable, "-P", "-c", script, argument]
    trial = subprocess.run(command, input=given, capture_output=True, check=False)
    if trial.returncode < 0:
        return "the library crashes on it"
    if trial.returncode > 0:
        last_line = trial.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return last_line.partition(": ")[2] or last_line
    return None
