"""The run file's format: HDF5 in netCDF-4's conventions, as docs/format.md describes it.

HDF5 lays out the file once, with every array contiguous. Draws and checkpoints are then plain writes at known
offsets, which cannot harm its structure however they end.
"""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gibbscr.chains import header
from gibbscr.chains.checksums import SEGMENT, as_bytes, checksum, stored_type
from gibbscr.chains.netcdf import coordinates, observed
from gibbscr.chains.record import Checkpoint, Record
from gibbscr.engine import Variable

FORMAT_VERSION = 3
HEADER, ARRAYS, PROGRESS, SEGMENTS = "run/header", "run/arrays", "run/progress", "run/checksums"
STATE, THETA, TAIL, CHECKSUM = "checkpoint/state", "checkpoint/theta", "checkpoint/tail", "checkpoint/checksum"
SLOTS = 3
"""One holds the checkpoint that was last synced, and the writer alternates between the other two."""


class Progress(NamedTuple):
    """How far a run is, and how much of that is known to be on the disk."""

    draws: int
    sweeps: int
    slot: int
    finished: bool
    synced_sweeps: int
    synced_slot: int

    @classmethod
    def at_rest(cls, draws: int, sweeps: int, slot: int, finished: bool) -> "Progress":
        return cls(draws, sweeps, slot, finished, sweeps, slot)

    def packed(self) -> NDArray[np.int64]:
        numbers = np.array([*self, 0], np.int64)
        return np.append(numbers, checksum([numbers]))

    @classmethod
    def read(cls, numbers: NDArray[np.int64]) -> "Progress | None":
        """None if they are damaged. Format 1 has only the first four, and no checksum."""
        draws, sweeps, slot, finished, *later = numbers.tolist()
        if numbers.min() < 0 or finished > 1 or (later and later[-1] != checksum([numbers[:-1]])):
            return None
        return cls(draws, sweeps, slot, bool(finished), *(later[:2] or (sweeps, slot)))


def address(variable: Variable) -> str:
    """Where a variable's draws are."""
    return f"{variable.group}/{variable.name}"


def missing(variable: Variable) -> float:
    """What an unwritten draw reads as."""
    return -1 if np.dtype(variable.dtype).kind == "i" else np.nan


def slot_checksum(sweeps: int, checkpoint: Checkpoint, version: int = FORMAT_VERSION) -> int:
    """Not a CRC, after format 1: each chain's state ends in its own, so a CRC could not tell it from an older one."""
    arrays: list[NDArray] = [np.array([sweeps], np.int64), checkpoint.state, checkpoint.theta]
    if version == 1:
        return checksum(arrays)
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(as_bytes(array).data)
    return int.from_bytes(digest.digest()[:8], "little", signed=True)


def offsets(file: h5py.File, record: Record) -> dict[str, int] | None:
    """The place in the file of each array that sampling changes. None if another program has repacked them."""
    names = [*map(address, record.variables), *(f"{v.group}/draw" for v in record.variables)]
    arrays = {name: file[name] for name in {*names, PROGRESS, SEGMENTS, STATE, THETA, TAIL, CHECKSUM}}
    places = {name: array.id.get_offset() if array.size else 0 for name, array in arrays.items()}
    return None if None in places.values() else places


def lay_out(path: Path, record: Record, capacity: int, checkpoint: Checkpoint) -> dict[str, int]:
    """Write all of a run file but its draws and checkpoints, with room for so many draws. Returns its offsets."""
    # Alignment keeps the progress counter within one sector, so that nothing can cut its write in two.
    # From version 1.8 of its format, HDF5 has checksums on its own structure.
    with _Unfailing(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver=("v108", "v108"), alignment_threshold=1, alignment_interval=64) as file:
                _describe(file, record)
                _reserve_counters(file, record, capacity, checkpoint)
                _reserve_draws(file, record, capacity)
                places = offsets(file, record)
        finally:
            if raw.error:
                raise raw.error
    assert places is not None
    return places


def _describe(file: h5py.File, record: Record) -> None:
    text, packed = header.encode(record)
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["gibbscr_run"] = np.int64(record.identity)
    file.attrs["checksum"] = np.int64(checksum([text, packed]))
    file.attrs["inference_library"] = "gibbscr"
    file.attrs["inference_library_version"] = _text(str(record.build["gibbscr"]))
    file.attrs["seed"] = str(record.settings.seed)
    file.attrs["command"] = _text(record.command)
    _attach_plain_axes(file.create_dataset(HEADER, data=text), "header_byte")
    _attach_plain_axes(file.create_dataset(ARRAYS, data=packed), "array_byte")
    group = file.create_group("observed_data")
    arrays, labels = observed(record.data)
    scales = {name: _scale(group, name, values) for name, values in labels.items()}
    for name, (dims, array) in arrays.items():
        _attach(group.create_dataset(name, data=array, dtype=stored_type(array.dtype)), [scales[d] for d in dims])


def _reserve_counters(file: h5py.File, record: Record, capacity: int, checkpoint: Checkpoint) -> None:
    each = len(record.variables), record.settings.chains
    for name, shape, dtype, axes in (
        (PROGRESS, (8,), "<i8", "counter"),
        (SEGMENTS, (capacity // SEGMENT + 1, *each), "<u4", "segment variable chain"),
        (STATE, (SLOTS, *checkpoint.state.shape), "u1", "slot chain byte"),
        (THETA, (SLOTS, *checkpoint.theta.shape), "<f8", "slot chain parameter"),
        (TAIL, (SLOTS, *each), "<u4", "slot variable chain"),
        (CHECKSUM, (SLOTS,), "<i8", "slot"),
    ):
        _attach_plain_axes(_reserve(file, name, shape, dtype), *axes.split())


def _reserve_draws(file: h5py.File, record: Record, capacity: int) -> None:
    chains = record.settings.chains
    for name in dict.fromkeys(variable.group for variable in record.variables):
        group, members = file.create_group(name), [v for v in record.variables if v.group == name]
        common = [group.create_dataset("chain", data=np.arange(chains)), _reserve(group, "draw", (capacity,), "<i8")]
        common[0].make_scale("chain")
        common[1].make_scale("draw")
        scales = {dim: _scale(group, dim, labels) for dim, labels in coordinates(members).items()}
        for variable in members:
            dtype = stored_type(variable.dtype)
            array = _reserve(file, address(variable), (chains, capacity, *variable.shape), dtype)
            array.attrs["_FillValue"] = np.array([missing(variable)], dtype)
            _attach(array, [*common, *(scales[dim] for dim in variable.dims)])


class _Unfailing(io.FileIO):
    """Keeps a failed write from HDF5, which may crash on one, so that it can be raised afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


def _text(text: str) -> str:
    """HDF5's strings end at a NUL, and must be valid UTF-8."""
    return text.replace("\0", " ").encode(errors="backslashreplace").decode()


def _reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return group.create_dataset(name, shape, dtype, dcpl=properties)


def _scale(group: h5py.Group, name: str, labels: Sequence[str]) -> h5py.Dataset:
    scale = group.create_dataset(name, data=np.array([*map(_text, labels)], object), dtype=h5py.string_dtype())
    scale.make_scale(name)
    return scale


def _attach(array: h5py.Dataset, scales: list[h5py.Dataset]) -> None:
    for axis, scale in enumerate(scales):
        h5py.h5ds.attach_scale(array.id, scale.id, axis)


def _attach_plain_axes(array: h5py.Dataset, *names: str) -> None:
    """Give each axis a dimension without labels, which netCDF's readers need and which takes no room."""
    group, scales = array.parent, []
    for name, length in zip(names, array.shape, strict=True):
        if name not in group:
            mark = f"This is a netCDF dimension but not a netCDF variable.{length:10}"
            group.create_dataset(name, (length,), "f4").make_scale(mark)
        scales.append(group[name])
    _attach(array, scales)
