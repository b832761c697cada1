"""The .npz file. It is written and read one row at a time, and nothing in it is unpickled."""

import contextlib
import errno
import math
import os
import shutil
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cgcore._checkpoint.state import TABLES, VECTORS, Rows
from cgcore._types import Vector

VERSION = 1
NUMBERS = {
    **dict.fromkeys(("version", "n", "nit", "nfev", "njev"), "i"),
    **dict.fromkeys(("fun", "start_fun", "noise", "theta"), "f"),
    "method": "U",
}
MOST_ITEM_BYTES, MOST_PAIRS = 256, 10**6


def write(path: str, numbers: dict[str, Any], counts: dict[str, int], rows: Rows) -> None:
    """Beside the path, and then over it, so that it always holds a whole file."""
    draft = f"{path}.part"
    try:
        with open(draft, "wb") as file:
            with contextlib.suppress(OSError):  # There may be no file yet, or no modes.
                shutil.copymode(path, draft)
            with zipfile.ZipFile(file, "w") as archive:
                for name, value in {"version": VERSION, **numbers}.items():
                    with archive.open(f"{name}.npy", "w") as member:
                        npy.write_array(member, np.asarray(value), allow_pickle=False)
                for name in VECTORS + TABLES:
                    shape = (counts[name], numbers["n"]) if name in TABLES else (numbers["n"],)
                    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        npy.write_array_header_1_0(member, header)
                        for row in rows(name):
                            member.write(row.astype("<f8", copy=False).data.cast("B"))
                            del row  # before the next is made
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def preparing(path: str) -> Iterator[None]:
    try:
        if os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        yield
    except OSError as error:
        raise OSError(
            error.errno, f"checkpoint {path!r} cannot be written: {error.strerror}"
        ) from None


class Saved:
    """A file that has been checked from end to end."""

    def __init__(self, path: str, method: str, n: int) -> None:
        self.path, self.n, self.numbers = path, n, {}
        with self.reading():
            version = self.number("version")
        if version > VERSION:
            raise self.refusal(f"has the newer format {version}; upgrade cgcore")
        with self.reading():
            self.numbers = {name: self.number(name) for name in NUMBERS}
        if (found := (self.numbers["method"], self.numbers["n"])) != (method, n):
            raise self.refusal(
                f"is from another problem: {found[0]} with n = {found[1]}, "
                f"not {method} with n = {n}"
            )
        with self.reading():
            self.check_contents()

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"checkpoint {self.path!r} {cause}. It has been left as it is: remove it, or give "
            "another path, to start afresh."
        )

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Damaged bytes lead the parsers to errors of every kind.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise self.refusal(f"is damaged, or is no checkpoint: {error}") from None

    @contextlib.contextmanager
    def member(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], np.dtype[Any]]]:
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{name}.npy") as file:
            if npy.read_magic(file) != (1, 0):
                raise ValueError(f"{name} has an unknown header")
            shape, by_columns, dtype = npy.read_array_header_1_0(file)
            size = archive.getinfo(f"{name}.npy").file_size - file.tell()
            if by_columns or dtype.hasobject or math.prod(shape) * dtype.itemsize != size:
                raise ValueError(f"{name} does not hold what its header says")
            yield file, shape, dtype

    def number(self, name: str) -> Any:
        with self.member(name) as (file, shape, dtype):
            if shape or dtype.kind != NUMBERS[name] or dtype.itemsize > MOST_ITEM_BYTES:
                raise ValueError(f"{name} is not a single value of its type")
            return np.frombuffer(file.read(), dtype).item()

    def rows(self, name: str) -> Iterator[Vector]:
        with self.member(name) as (file, shape, dtype):
            if dtype != "<f8" or shape[-1:] != (self.n,) or len(shape) != 1 + (name in TABLES):
                raise ValueError(f"{name} has the shape {shape} and the type {dtype}")
            for _ in range(min(shape[0], MOST_PAIRS) if name in TABLES else 1):
                yield np.frombuffer(file.read(8 * self.n), dtype).astype(np.float64)

    def check_contents(self) -> None:
        numbers, counts = self.numbers, {}
        if not (
            numbers["version"] >= 1
            and all(0 <= numbers[name] < 2**62 for name in ("nit", "nfev", "njev"))
            and math.isfinite(numbers["fun"] + numbers["noise"])
            and 0 < numbers["theta"] < math.inf
        ):
            raise ValueError("a number is out of its range")
        for name in VECTORS + TABLES:
            counts[name], least = 0, 0 if name in ("units", "diagonal") else -math.inf
            for row in self.rows(name):
                if not (np.isfinite(row).all() and (row > least).all()):
                    raise ValueError(f"{name} has an entry that is out of its range")
                counts[name] += 1
        if counts["s"] != counts["y"] or counts["matrix"] not in (0, self.n):
            raise ValueError("its tables do not fit each other")
