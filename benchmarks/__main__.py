"""Run every benchmark module, or those named, and print Markdown tables. Exit 1 on a miss."""

import argparse
import importlib
import os
import pkgutil
import sys

import benchmarks
from benchmarks._figure import Figure
from ref_tools.errors import InputError


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _row(figure: Figure) -> str:
    limits = (("≤", figure.at_most), ("≥", figure.at_least))
    target = ", ".join(f"{sign} {_number(limit)}" for sign, limit in limits if limit is not None)
    verdict = "" if figure.met else " **missed**"
    value = f"{_number(figure.value)} {figure.unit}".strip()
    return f"| {figure.name} | {value} | {target}{verdict} | {figure.baseline} | {figure.source} |"


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    known = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name[0] != "_"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    all_met = True
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"## {name}\n\n{(module.__doc__ or '').strip()}\n", flush=True)
        try:
            figures: list[Figure] = list(module.measure())
        except InputError as error:
            print(f"Not run: {error}\n")
            all_met = False
            continue
        print("| Figure | Measured | Target | Baseline | Data |\n|---|---|---|---|---|")
        print(*map(_row, figures), "", sep="\n", flush=True)
        all_met &= all(figure.met for figure in figures)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
