"""The figures of the manual. Run them on a quiet machine."""

import argparse
import os
from importlib import import_module

SPEED = ("rounds", "startup", "algorithm2", "turns", "large", "workers", "ns3")
OTHERS = (
    "air",
    "real_time",
    "draws",
    "lte",
    "scheduler",
    "links",
    "modes",
    "learn",
    "reports",
    "endurance",
    "colouring",
    "scaling",
    "watch",
)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default {SPEED}; also {OTHERS}")
    names = parser.parse_args().names or SPEED
    if unknown := set(names) - {*SPEED, *OTHERS}:
        parser.error(f"no benchmark is called {unknown.pop()}")
    print(import_module("benchmarks.measuring").hardware())
    for name in names:
        import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
