#!/usr/bin/env python3
"""Shows that the simulator can fail: plants bugs in a copy of the project, and counts the runs to each catch.

All bugs go into one build, and a variable switches on one at a time.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from bugs import BUGS, FOUND

PROJECT = Path(__file__).resolve().parents[3]
TARGET = PROJECT / "target"
COPY = TARGET / "planted" / "source"
SIMULATOR = TARGET / "planted" / "advm-sim"
# The copy shares the project's target folder, and so its dependencies. Another profile for the lowest
# crate with a bug keeps all that is built on it apart.
OWN_PROFILE = "profile.dev.package.advm-vm.codegen-units=255"


def planted_sources() -> dict[str, str]:
    sources: dict[str, str] = {}
    for name, edits in (BUGS | FOUND).items():
        is_on = f'std::env::var_os("ADVM_PLANTED_BUG").is_some_and(|bug| bug == "{name}")'
        for edit in edits:
            text = sources.get(edit.file) or (PROJECT / edit.file).read_text()
            if text.count(edit.old) != 1:
                sys.exit(f"{name}: {edit.file} must have `{edit.old}` once; update bugs.py")
            sources[edit.file] = text.replace(edit.old, re.sub(r"\bBUG\b", is_on, edit.new))
    return sources


def build(sources: dict[str, str]) -> None:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    files = subprocess.check_output(listing, cwd=PROJECT, text=True).rstrip("\0").split("\0")
    shutil.rmtree(COPY, ignore_errors=True)
    # Cargo finds the project's own settings above the copy, and would add their flags twice.
    for file in (file for file in files if not file.startswith(".cargo/")):
        (COPY / file).parent.mkdir(parents=True, exist_ok=True)
        if file in sources:
            (COPY / file).write_text(sources[file])
        elif (PROJECT / file).exists():
            shutil.copy2(PROJECT / file, COPY / file)
    cargo = ["cargo", "build", "--locked", "--workspace", "--bin", "advm-sim"]
    subprocess.run([*cargo, "--target-dir", str(TARGET), "--config", OWN_PROFILE], cwd=COPY, check=True)
    (TARGET / "debug" / "advm-sim").replace(SIMULATOR)


def catch(name: str, most_runs: int) -> tuple[int, str] | None:
    """The number of the first run that breaks a promise, and that promise."""
    run = subprocess.run(
        [SIMULATOR, "--runs", str(most_runs), "--fail-fast"],
        env={**os.environ, "ADVM_PLANTED_BUG": name},
        capture_output=True,
        text=True,
        check=False,
    )
    lines = run.stdout.splitlines()
    if run.returncode == 0:
        return None
    if run.returncode != 1:
        sys.exit(f"{name}: the simulator itself has failed:\n{run.stderr[-2000:]}")
    return len(lines), lines[-1].partition("BROKEN: ")[2]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bugs", nargs="*", metavar="BUG", help="only these, also from among those that were found")
    parser.add_argument("--runs", type=int, default=500, help="give a bug up after this many runs")
    parser.add_argument("--check", action="store_true", help="only check that every edit still fits")
    arguments = parser.parse_args()
    if unknown := set(arguments.bugs) - set(BUGS | FOUND):
        parser.error(f"no such bug: {', '.join(sorted(unknown))}")
    sources = planted_sources()
    if arguments.check:
        return 0

    build(sources)
    print("| bug | runs | the first promise to break |\n|---|---|---|")
    missed = 0
    for name in arguments.bugs or BUGS:
        caught = catch(name, arguments.runs)
        missed += caught is None
        runs, promise = caught or (arguments.runs, "NOT CAUGHT")
        print(f"| `{name}` | {runs} | {promise} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
