"""Run the benchmarks and print Markdown tables. The peers need the `bench` extra."""

import argparse
import os
import platform
import warnings
from pathlib import Path

from qbsa_num import assign
from qbsa_num.engines.sampling.threads import serial_blas

from . import paper, scaling

PLOT = Path(__file__).resolve().parents[1] / "docs" / "figures" / "peers.png"


def _peers() -> None:
    from . import race

    race.main(PLOT)


SECTIONS = {
    "table": paper.table_rows,
    "priors": paper.priors,
    "workloads": scaling.workloads,
    "engines": paper.engines,
    "growth": scaling.growth,
    "commands": scaling.commands,
    "peers": _peers,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default all"
    )
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)!r}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    # Runs that only a budget ends, and the photon pair's bad fit, warn by design.
    warnings.simplefilter("ignore", UserWarning)
    # Imports are timed under "commands" alone, so load the libraries on a problem that no section uses.
    for method in ("exact", "cubature", "qmc"):
        assign([1, 2], method=method, tol=1e-2)
    with serial_blas():
        for name in chosen:
            SECTIONS[name]()


if __name__ == "__main__":
    main()
