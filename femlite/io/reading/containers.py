"""XML and HDF5, in which several formats are stored."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.arrays import Array
from femlite.io.reading.files import damaged, decode, library, require

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_BEST_COMPRESSION = 2000  # deflate cannot reach this ratio


def parse_xml(data: bytes, root_tag: str) -> Element:
    from xml.etree import ElementTree

    try:
        # The declaration goes because its encoding is often not the one that the file was last saved in.
        root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", decode(data)))
    except ElementTree.ParseError as error:
        raise damaged(f"The XML is not well formed ({error})") from error
    if root.tag != root_tag:
        raise damaged(f"The XML starts with <{root.tag}>, not <{root_tag}>")
    return root


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    import h5py

    require(path)
    with library(f"HDF5, given {path.name},"), h5py.File(path, "r", locking=False) as file:
        yield file


def stored_array(dataset: Any) -> Array:
    """The values of an HDF5 dataset, whose header can claim any size at no cost."""
    if dataset.nbytes > 2**20 + _BEST_COMPRESSION * min(dataset.id.get_storage_size(), dataset.file.id.get_filesize()):
        raise damaged(f"The array {dataset.name} claims more than the file can hold")
    return np.asarray(dataset[()])
