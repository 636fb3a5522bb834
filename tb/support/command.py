"""Running `syncomp` as a user does."""

import subprocess
import sys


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
