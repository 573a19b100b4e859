"""The container of a restart file: a ZIP archive of a JSON header and NumPy arrays, each with a checksum."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from femlite.errors import InputError
from femlite.io.reading.files import MissingFileError
from femlite.io.writing.files import FileAccessError, replace_file
from femlite.support.arrays import Array

VERSION = 3  # the latest that can be read
_HEADER = "femlite.json"
_TYPES = {"i": "<i8", "f": "<f8", "c": "<c16"}


class NewerFileError(InputError):
    """A file holds something that only a later femlite knows."""


def write_archive(path: Path, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Equal contents give equal bytes: the members carry no date."""

    def fill(file: BinaryIO) -> None:
        with ZipFile(file, "w") as archive:
            archive.writestr(
                ZipInfo(_HEADER), json.dumps({"format": "femlite", "version": version, **header}, indent=1)
            )
            for name, array in arrays.items():
                with archive.open(ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    stored = np.asarray(array, _TYPES[array.dtype.kind], order="C")
                    npy.write_array(member, stored, version=(1, 0), allow_pickle=False)

    replace_file(path, fill)


class Archive:
    """An open restart file."""

    def __init__(self, members: ZipFile, size: int) -> None:
        self._members, self._size = members, size
        self.header = json.loads(self._read(_HEADER))
        version = self.header["version"]
        if self.header["format"] != "femlite" or type(version) is not int or version < 1:
            raise ValueError("its header names no version of the format")
        if version > VERSION:
            raise NewerFileError(f"it has version {version} of the format, and this femlite reads up to {VERSION}")

    def has(self, name: str) -> bool:
        return f"{name}.npy" in self._members.namelist()

    def array(self, name: str, kinds: str) -> Array:
        """An array of integers ("i"), real numbers ("f") or complex ones ("c"), as far as `kinds` allows them."""
        data = self._read(f"{name}.npy")
        stream = BytesIO(data)
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"the array {name} has an unknown layout")
        shape, by_columns, dtype = npy.read_array_header_1_0(stream)
        if dtype.str not in [_TYPES[kind] for kind in kinds] or by_columns:
            raise ValueError(f"the array {name} holds the wrong kind of numbers")
        if len(data) - stream.tell() != prod(shape) * dtype.itemsize:
            raise ValueError(f"the array {name} does not have the size that it claims")
        return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)

    def _read(self, name: str) -> bytes:
        member = self._members.getinfo(name)
        if member.compress_type != ZIP_STORED or max(member.file_size, member.compress_size) > self._size:
            raise ValueError(f"{name} is packed, or larger than the whole file")
        return self._members.read(member)


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Whatever goes wrong in the block is reported as a fault of the file."""
    if not path.exists():
        raise MissingFileError(f"There is no file {path.absolute()}. Check the name and the working folder.")
    if not path.is_file():
        raise FileAccessError(f"{path} is a folder or a device. load takes a file that save wrote.")
    try:
        with open(path, "rb") as file:
            start = file.read(64)
            if len(start) < 64 or _HEADER.encode() in start:
                with ZipFile(file) as members:
                    yield Archive(members, path.stat().st_size)
                return
    except PermissionError as error:
        raise FileAccessError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except NewerFileError as error:
        raise InputError(f"{path} was saved by a later femlite: {error}. Upgrade femlite to load it.") from None
    except (BadZipFile, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Copy it again, or load an earlier file.") from error
    raise InputError(
        f"{path} is not a file that save wrote, or its start is damaged. For the mesh in a file of another format, "
        "use read_mesh."
    )
