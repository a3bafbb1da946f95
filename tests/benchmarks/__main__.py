"""`python -m tests.benchmarks [NAME...]`: run the named benchmarks, or all of them.

A benchmark is a file `bench_NAME.py` in this folder, whose `run()` gives a `Comparison` or
`Measures`.
"""

import argparse
import importlib
import sys
from pathlib import Path

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    passed = True
    for name in names:
        comparison = importlib.import_module(f"{__package__}.bench_{name}").run()
        print(f"{name}: {comparison.report()}\n", flush=True)
        passed &= comparison.passed
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
