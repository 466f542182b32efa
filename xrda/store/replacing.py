"""Writing a file or a store so that a failure never damages the one already there."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from xrda.errors import InputError


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written. Call it before the work, too."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or write elsewhere.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} is read-only. Write elsewhere.")
    if path.is_dir() and any(path.iterdir()) and not is_zarr(path):
        raise InputError(
            f"{path} is a folder of other files, which xrda never replaces. Choose another name."
        )
    if surviving(path).exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with overwrite=True "
            "(--overwrite)."
        )


def is_zarr(path: Path) -> bool:
    """Whether this folder is a Zarr group, of either version."""
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def surviving(path: Path) -> Path:
    """Where the store is. A kill between the two renames of `swap` leaves it set aside."""
    aside = beside(path, "replaced")
    return aside if aside.exists() and not path.exists() else path


def recover(path: Path) -> None:
    """Undo or complete a `swap` that was cut short."""
    if surviving(path) != path:
        surviving(path).rename(path)
    remove(beside(path, "replaced"))


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuse a second writer. The system releases the lock if this process is killed."""
    lock = FileLock(beside(path, "lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is writing {path}. Wait for it to end, or choose another name."
        ) from None
    try:
        yield
    finally:
        Path(lock.lock_file).unlink(missing_ok=True)
        lock.release()


@contextmanager
def replacing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Give a draft path to write, and put the draft in place only if all goes well."""
    check_target(path, overwrite=overwrite)
    path = path.resolve()
    with sole_writer(path):
        check_target(path, overwrite=overwrite)  # Another writer may have finished meanwhile.
        with drafting(path) as draft:
            yield draft


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """`replacing`, for a caller that has made its checks and is the sole writer."""
    draft = beside(path, "draft")
    remove(draft)
    try:
        yield draft
        swap(draft, path)
    except OSError as error:
        raise OSError(
            error.errno, f"Could not write {path} ({error.strerror or error}). It is as it was."
        ) from error
    finally:
        remove(draft)


def swap(new: Path, path: Path) -> None:
    """Move `new` to `path`. Whenever this is cut short, `surviving` finds a whole store."""
    aside = beside(path, "replaced")
    try:
        if path.is_dir() or (path.exists() and new.is_dir()):
            remove(aside)
            path.rename(aside)  # No rename replaces a folder in one move.
        new.replace(path)
    finally:
        recover(path)


def beside(path: Path, role: str) -> Path:
    """A hidden sibling, which is on the same disk and so can be renamed into place."""
    return path.with_name(f".{path.name}.{role}")


def remove(path: Path) -> None:
    """Delete a file or a store, if it is there. A store loses its name before any of its parts."""
    if path.is_dir():
        rubbish = beside(path, "rubbish")
        shutil.rmtree(rubbish, ignore_errors=True)
        shutil.rmtree(path.rename(rubbish), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
