"""Sets up Icarus Verilog without root, where the machine has none. The Makefile runs this.

On Debian and its relatives the packages are unpacked into the virtual environment, and two small
scripts there stand for `iverilog` and `vvp`. Elsewhere it only says how to install Icarus.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HOW_TO_INSTALL = (
    "install Icarus Verilog: `apt-get install iverilog`, or `brew install icarus-verilog`"
)
_SECONDS = 300

# Icarus cannot run from a path with a space, so its folder is reached through a descriptor.
_SCRIPT = """#!/bin/sh
exec 9<{root}
export LD_LIBRARY_PATH="{libraries}${{LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}}"
exec /dev/fd/9/usr/bin/{program} {option} /dev/fd/9/{modules} "$@"
"""


def _run(*command, cwd=None):
    options = dict(capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=_SECONDS)
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, **options).stdout


def _download(folder):
    """Icarus and what it needs that is missing. The package lists are fetched into `folder` too."""
    (folder / "lists/partial").mkdir(parents=True)
    apt = (
        "apt-get",
        "-qq",
        "-o",
        f"Dir::State::Lists={folder}/lists",
        "-o",
        f"Dir::Cache={folder}",
    )
    _run(*apt, "update")
    plan = _run(*apt, "--simulate", "--no-install-recommends", "install", "iverilog")
    _run(*apt, "download", *{"iverilog", *re.findall(r"(?m)^Inst (\S+)", plan)}, cwd=folder)
    return folder.glob("*.deb")


def install(environment):
    root, scripts = environment / "icarus", environment / "bin"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for package in _download(folder):
            _run("dpkg", "-x", package, root)
        modules = next(root.rglob("ivlpp")).parent.relative_to(root)
        libraries = {path.parent.relative_to(root) for path in root.rglob("lib*.so*")}
        for program, option in (("iverilog", "-B"), ("vvp", "-M")):
            script = _SCRIPT.format(
                root=shlex.quote(str(root)),
                libraries=":".join(f"/dev/fd/9/{own}" for own in [modules, *sorted(libraries)]),
                program=program,
                option=option,
                modules=modules,
            )
            (folder / program).write_text(script)
            (folder / program).chmod(0o755)

        # Only scripts that work are put in place.
        (folder / "check.v").write_text("module check; initial $display(1); endmodule")
        _run("sh", "iverilog", "-o", "check", "check.v", cwd=folder)
        _run("sh", "vvp", "check", cwd=folder)
        for program in ("vvp", "iverilog"):
            shutil.copy(folder / program, scripts)


def main():
    if shutil.which("iverilog"):
        return
    cause = "this is no Debian"
    if shutil.which("apt-get") and shutil.which("dpkg"):
        print(f"Unpacking Icarus Verilog into {sys.prefix}, once.", flush=True)
        try:
            return install(Path(sys.prefix))
        except (OSError, subprocess.SubprocessError) as error:
            cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
    print(f"Icarus could not be set up ({cause}). To run what needs it, {HOW_TO_INSTALL}.")


if __name__ == "__main__":
    main()
