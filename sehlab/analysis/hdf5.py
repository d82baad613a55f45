"""Reads the columns of a Quantify dataset, or of another netCDF file that xarray wrote."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sehlab.analysis.series import Series
from sehlab.base import InputError, cause_of
from sehlab.base.text_table import MAX_ROWS


def read_hdf5(path: Path) -> list[Series]:
    """The numeric arrays at the top level of the file, with their units and labels."""
    import h5py  # type: ignore[import-untyped]

    try:
        with h5py.File(path, "r", locking=False) as file:
            # Links and external storage would lead to other files.
            names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
            arrays = {name: file[name] for name in names if _is_column(file[name])}
            if any(each.size > MAX_ROWS for each in arrays.values()):
                raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} points")
            columns = [_series(name, each, str(path)) for name, each in arrays.items()]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: cannot read this HDF5 file. {cause_of(error)}") from None
    if len(columns) < 2 or len({len(column.values) for column in columns}) > 1:
        raise InputError(
            f"{path}: not a Quantify dataset of one trace, with x0, y0, ... of one length at its top level"
        )
    return columns


def _is_column(item: Any) -> bool:
    if not hasattr(item, "dtype") or item.external or item.is_virtual:
        return False
    is_placeholder = _attribute(item, "NAME").startswith("This is a netCDF dimension but not")
    return item.ndim > 0 and item.dtype.kind in "biufc" and not is_placeholder


def _attribute(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return text.strip('"') if isinstance(text, str) else ""  # some versions of Quantify store JSON


def _series(name: str, item: Any, source: str) -> Series:
    return Series(
        title=name,
        values=np.ravel(item[()]),
        source=source,
        unit=_attribute(item, "units") or _attribute(item, "unit"),
        spellings=(_attribute(item, "name"), _attribute(item, "long_name"), name.rpartition("_")[2]),
        swept=bool(re.fullmatch(r"x\d+", name)) or _attribute(item, "CLASS") == "DIMENSION_SCALE",
    )
