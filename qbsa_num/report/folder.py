"""Putting a report's files in place without harm to what is there."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..files.text import cause

FIGURES = "figures"
SIGNATURE = "qbsa verify"
"""Written into each figure with its path, to tell it from a user's picture and from a renamed copy."""


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless a report can be written to `folder`. Nothing is left on disk."""
    root = Path(folder)
    try:
        for place in (root, root / FIGURES):
            existing = next(path for path in (place, *place.parents) if path.exists() or path.is_symlink())
            if not existing.is_dir():
                raise NotADirectoryError(f"{existing} is not a folder")
            # Only trying tells: permission bits say nothing of read-only disks, and nothing at all to root.
            tempfile.TemporaryFile(dir=existing).close()
        for kind in ("md", "html", "json"):
            _refuse_folder(root / f"report.{kind}")
    except (OSError, ValueError) as error:
        raise _refusal(root, error) from error


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the named files together, and drop the figures of an earlier report that this one lacks.

    All is written beside its place first, so that only renames are left, and those are undone if one fails
    or is interrupted.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".qbsa-", dir=folder) as scratch:
            moves = []
            for index, (name, content) in enumerate(files.items()):
                target, new, old = folder / name, Path(scratch, f"{index}.new"), Path(scratch, f"{index}.old")
                _refuse_folder(target)
                target.parent.mkdir(exist_ok=True)
                new.write_bytes(content)
                if os.path.lexists(target):
                    shutil.copy2(target, old, follow_symlinks=False)
                moves.append((target, new, old))
            _swap(moves)
        for path in (folder / FIGURES).glob("*.png"):
            name = f"{FIGURES}/{path.name}"
            if name not in files and _is_signed(path, name):
                path.unlink()
    except OSError as error:
        raise _refusal(folder, error) from error


def _swap(moves: list[tuple[Path, Path, Path]]) -> None:
    try:
        for target, new, _ in moves:
            os.replace(new, target)
    except BaseException:
        for target, new, old in moves:
            if new.exists():
                continue
            if os.path.lexists(old):
                os.replace(old, target)
            else:
                target.unlink()
        raise


def _is_signed(path: Path, name: str) -> bool:
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return f"{SIGNATURE} {name}".encode() in file.read(2048)


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")


def _refusal(folder: Path, error: Exception) -> InputError:
    reason = "no file can be created there" if isinstance(error, FileNotFoundError) else cause(error)
    return InputError(f"cannot write the report to {folder}: {reason}")
