"""`python -m tests.benchmarks [NAME...]`: run the named benchmarks, or all of them.

A benchmark is a file `bench_NAME.py` in this folder, whose `run()` gives a `Comparison` or
`Measures`.
"""

import argparse
import importlib
import os
import sys
from pathlib import Path

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--without-avx512", action="store_true", help="compile for AVX2 at most")
    arguments = parser.parse_args()
    if arguments.without_avx512:
        # Given only a name, numba would still use all the features of this processor.
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
    names = arguments.names or NAMES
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
