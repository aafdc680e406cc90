"""Run the benchmarks and print Markdown tables. The peers need the `bench` extra."""

import argparse
import os
import platform
import warnings
from pathlib import Path

from qbsa_num import assign
from qbsa_num.engines.sampling.threads import serial_blas

from . import chain_peers, laboratory, literature, many_qubits, paper, scaling
from .cases import OPTIONS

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
    "literature": literature.literature,
    "laboratory": laboratory.main,
    "peers": _peers,
    "qubits": many_qubits.sizes,
    "qubit-priors": many_qubits.priors,
    "hard": many_qubits.hard,
    "workers": scaling.workers,
    "chains": chain_peers.main,
    "coverage": many_qubits.coverage,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default all"
    )
    parser.add_argument("--quick", action="store_true", help="fewer sizes and repeats, from peers on")
    parser.add_argument(
        "--data", type=Path, metavar="FOLDER", help="laboratory counts, with their references"
    )
    options = parser.parse_args()
    if options.data is not None and not any(options.data.rglob("*.expected.json")):
        parser.error(f"there is no file NAME.expected.json in {options.data}")
    OPTIONS.quick, OPTIONS.laboratory = options.quick, options.data
    chosen = options.sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)!r}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    # Runs that only a budget ends, and the photon pair's bad fit, warn by design.
    warnings.simplefilter("ignore", UserWarning)
    # Imports are timed under "commands" alone, so load the libraries on a problem that no section uses.
    for method in ("exact", "cubature", "qmc", "mcmc"):
        assign([1, 2], method=method, tol=1e-2)
    with serial_blas():
        for name in chosen:
            SECTIONS[name]()


if __name__ == "__main__":
    main()
