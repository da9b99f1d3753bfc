"""A short coverage-guided fuzz run: `python -m tests.fuzz [TARGET...]`. Exit 1 on a finding."""

import argparse
import importlib.util
import logging
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

INSTRUMENTED = ["ref_tools", "rover_fw", "wire_format"]
FINDINGS = Path("build/fuzz")


def fuzz_here(name, options):
    """libFuzzer takes over the process, so each target gets one of its own."""
    import atheris

    with atheris.instrument_imports(include=INSTRUMENTED):
        from tests.fuzz.targets import TARGETS

    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup([sys.argv[0], *options], TARGETS[name][0])
    atheris.Fuzz()


def fuzz(name, seeds, seconds, seed):
    FINDINGS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for number, content in enumerate(seeds):
            (corpus / f"seed{number}").write_bytes(content)
        options = [f"-max_total_time={seconds}", f"-seed={seed}", "-timeout=20", "-max_len=4096"]
        options.append(f"-artifact_prefix={FINDINGS}/{name}-")
        command = [sys.executable, "-m", "tests.fuzz", "--child", name, str(corpus), *options]
        # libFuzzer exits without running Python's clean-up, so the child's files go in ours.
        environment = {**os.environ, "TMPDIR": scratch}
        done = subprocess.run(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
        )
    log = done.stdout.decode(errors="replace")
    if done.returncode:
        print(f"{name}: FAILED", *log.splitlines()[-30:], sep="\n")
        return False
    runs, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", log)[-1]
    print(f"{name}: {runs} inputs, {edges} edges covered, nothing found", flush=True)
    return True


def main():
    if sys.argv[1:2] == ["--child"]:
        fuzz_here(sys.argv[2], sys.argv[3:])
    from tests.fuzz.targets import TARGETS

    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=8, help="for each target (default 8)")
    parser.add_argument("--seed", type=int, default=1, help="0 picks one at random")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(TARGETS):
        parser.error(f"no target named {', '.join(sorted(unknown))}")
    if not importlib.util.find_spec("atheris"):
        parser.error("needs atheris: pip install --editable '.[fuzz]'")
    names = arguments.names or TARGETS
    clean = [fuzz(name, TARGETS[name][1], arguments.seconds, arguments.seed) for name in names]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
