"""Run benchmark suites and print their tables as Markdown."""

import argparse
import importlib
import pkgutil
from pathlib import Path

PREFIX = "bench_"
SUITES = [
    module.name.removeprefix(PREFIX)
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name.startswith(PREFIX)
]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SUITE[.TABLE]", help=", ".join(SUITES))
    parser.add_argument("--seed", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    for name in options.names or SUITES:
        suite, _, only = name.partition(".")
        if suite not in SUITES:
            parser.error(f"no suite {suite!r}; choose from {', '.join(SUITES)}")
        module = importlib.import_module(f"{__package__}.{PREFIX}{suite}")
        for table in module.TABLES + (getattr(module, "PARTS", []) if only else []):
            if only in ("", table.__name__):
                print(f"\n## {suite}.{table.__name__}\n\n{table.__doc__}\n", flush=True)
                print_table(table(options.seed))


def print_table(rows):
    for number, row in enumerate(rows):
        if not number:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
