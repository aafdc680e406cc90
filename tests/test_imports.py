"""What importing the packages costs, and what they export."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import qbsa_num
import qbsa_sym

HEAVY = {"matplotlib", "PIL", "jinja2", "typer", "rich", "click", "dask", "qutip", "qiskit"}


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    names = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return {name.partition(".")[0] for name in names}


def test_computing_loads_no_plotting_or_command_line_library():
    assert not HEAVY & loaded_by("from qbsa_num import *; repr(assign([1, 2], method='qmc', tol=0.01))")


def test_the_symbolic_package_stands_alone():
    assert not (HEAVY | {"qbsa_num"}) & loaded_by("from qbsa_sym import *; str(derive('bures'))")


@pytest.mark.parametrize("package", [qbsa_num, qbsa_sym])
def test_type_checkers_see_the_same_exports_as_programs(package):
    tree = ast.parse(Path(package.__file__).read_text(encoding="utf-8"))
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == {getattr(package, name).__name__ for name in package.__all__}
    assert declared <= set(dir(package))
