"""Named arrays from .npy, .npz and .mat files of any version. Nothing in them is ever run."""

import io
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from netfilter.capacity import require_memory
from netfilter.errors import InputError
from netfilter.readers.files import plain_suffix, read_bytes, require_file

SUFFIXES = (".npy", ".npz", ".mat")
_COPIES = 3
"""Reading, converting and checking an array each make one."""


def read_arrays(path: Path, wanted: Collection[str] | None = None) -> dict[str, Any]:
    """Dense or sparse arrays by name. Those that are not `wanted` are left unread, as None."""
    require_file(path)
    suffix = plain_suffix(path)
    reader = {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat}[suffix]
    try:
        with (
            path.open("rb")
            if path.suffix.lower() == suffix
            else io.BytesIO(read_bytes(path)) as file
        ):
            return reader(file, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in too many ways to list
        raise InputError(f"cannot be read as a {suffix} file: {error}") from None


def _require_room(name: str, size: float) -> None:
    require_memory(_COPIES * size, f"reading '{name}'", "Split the file into smaller ones")


def _read_npy(file: IO[bytes], _: object) -> dict[str, Any]:
    version = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    _require_room("array", np.prod(shape, dtype=float) * dtype.itemsize)
    file.seek(0)
    return {"array": np.load(file, allow_pickle=False)}


def _read_npz(file: IO[bytes], wanted: Collection[str] | None) -> dict[str, Any]:
    archive: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
    arrays = dict.fromkeys(archive)
    for name, entry in zip(archive.files, archive.zip.infolist(), strict=True):
        if wanted is None or name in wanted:
            _require_room(name, entry.file_size)
            arrays[name] = archive[name]
    if {"format", "shape", "data"} <= set(arrays):
        file.seek(0)
        return {"array": sparse.load_npz(file)}
    return arrays


def _read_mat(file: IO[bytes], wanted: Collection[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if _is_hdf5(file):
        return _read_hdf5(file, wanted)
    arrays: dict[str, Any] = {}
    for name, shape, kind in whosmat(file):
        arrays[name] = None
        if (wanted is None or name in wanted) and kind not in ("sparse", "logical"):
            _require_room(name, 8 * np.prod(shape, dtype=float))
    loaded = loadmat(file, variable_names=None if wanted is None else list(wanted))
    return {name: loaded.get(name) for name in arrays}


def _is_hdf5(file: IO[bytes]) -> bool:
    start = file.read(520)
    file.seek(0)
    return b"\x89HDF" in (start[:4], start[512:516])


def _read_hdf5(file: IO[bytes], wanted: Collection[str] | None) -> dict[str, Any]:
    """MATLAB 7.3 reverses axes, and stores complex numbers as pairs and sparse arrays as groups."""
    import h5py

    arrays: dict[str, Any] = {}
    with h5py.File(file) as contents:
        for name in (name for name in contents if not name.startswith("#")):
            arrays[name] = None
            is_own = isinstance(contents.get(name, getlink=True), h5py.HardLink)
            if not is_own or (wanted is not None and name not in wanted):
                continue
            entry = contents[name]
            if "MATLAB_sparse" in entry.attrs:
                starts = entry["jc"][()]
                values, rows = (np.asarray(entry.get(key, [])) for key in ("data", "ir"))
                shape = int(entry.attrs["MATLAB_sparse"]), len(starts) - 1
                arrays[name] = sparse.csc_matrix((values, rows, starts), shape=shape)
            elif isinstance(entry, h5py.Dataset):
                _require_room(name, entry.nbytes)
                values = np.asarray(entry).T
                is_complex = values.dtype.names == ("real", "imag")
                arrays[name] = values["real"] + 1j * values["imag"] if is_complex else values
    return arrays
