"""Running `syncomp` as a user does."""

import io
import subprocess
import sys
from contextlib import redirect_stdout

from syncomp.cli import app


def syncomp(*arguments, **options):
    command = [sys.executable, "-m", "syncomp", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def succeeds(*arguments, **options):
    done = syncomp(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refuses(*arguments, saying, **options):
    done = syncomp(*arguments, **options)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    assert saying in done.stderr


def printed(*arguments):
    """Run a command in this process, which saves a second. A refusal is raised."""
    with redirect_stdout(io.StringIO()) as text:
        app([*map(str, arguments)], standalone_mode=False)
    return text.getvalue()
