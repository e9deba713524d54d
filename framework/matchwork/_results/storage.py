"""Results as netCDF files."""

import io
import json
import os
from pathlib import Path

import pandas as pd
import xarray as xr

from matchwork._errors import DataError, SpecError
from matchwork._files import write_bytes
from matchwork._results import labels
from matchwork._results.dataset import FORMAT_VERSION, with_labels
from matchwork._results.diagnostic import SHOWN_AS_TABLES, Diagnostic

_LABELLED_BY_INPUT = ("dropped", "unit")


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF. If that fails, a file already at `path` stays as it was.

    Args:
        result: From `estimate`, `simulate` or a diagnostic.
        path: The file to write.

    Example:
        >>> import matchwork as mw
        >>> result = mw.estimate(mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age")
        >>> mw.save(result, "result.nc")
    """
    if not isinstance(result, xr.Dataset) or "format_version" not in result.attrs:
        raise SpecError(f"Only a matchwork result can be saved, not this {type(result).__name__}.")
    stored, forms = result, {}
    for dimension in _LABELLED_BY_INPUT:
        if (index := result.indexes.get(dimension)) is None:
            continue
        names = list(index.names) if isinstance(index, pd.MultiIndex) else []
        encoded = [labels.encode(index.get_level_values(level)) for level in range(index.nlevels)]
        stored = stored.drop_vars([dimension, *names]).assign(
            {f"{dimension}_label_{level}": (dimension, values) for level, (values, _) in enumerate(encoded)}
        )
        forms[dimension] = {"names": names, "levels": [form for _, form in encoded]}
    # An empty array of objects does not tell netCDF that it is text.
    empty = {name: v.astype(str) for name, v in stored.variables.items() if v.dtype == object and not v.size}
    stored = stored.assign(empty).assign_attrs(labels=json.dumps(forms))
    # HDF5 crashes the process when a write fails, so it writes only to memory.
    content = io.BytesIO()
    try:
        stored.drop_encoding().to_netcdf(content, engine="h5netcdf")
    except (TypeError, ValueError) as error:
        raise DataError(f"Cannot save this result as netCDF: {error}") from error
    write_bytes(path, content.getbuffer())


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that this or any earlier release saved.

    Args:
        path: A file written by `save`.

    Returns:
        The result.

    Example:
        >>> import matchwork as mw
        >>> result = mw.estimate(mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age")
        >>> mw.save(result, "result.nc")
        >>> mw.load("result.nc").identical(result)
        True
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        stored = xr.load_dataset(file, engine="h5netcdf")
        version = int(stored.attrs["format_version"])
        forms = json.loads(stored.attrs.pop("labels"))
    except (OSError, KeyError, ValueError) as error:
        raise DataError(f"{path} is not a result saved by matchwork, or it is damaged.") from error
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}; this matchwork reads up to {FORMAT_VERSION}. Upgrade it."
        )
    stored.attrs["format_version"] = version
    for dimension, form in forms.items():
        variables = [f"{dimension}_label_{level}" for level in range(len(form["levels"]))]
        levels = [labels.decode(stored[v].values, f) for v, f in zip(variables, form["levels"], strict=True)]
        index = pd.MultiIndex.from_arrays(levels, names=form["names"]) if form["names"] else levels[0]
        stored = with_labels(stored.drop_vars(variables), dimension, index)
    stored = stored.drop_encoding()
    is_diagnostic = any(name in stored for name in SHOWN_AS_TABLES)
    return Diagnostic(stored.data_vars, stored.coords, stored.attrs) if is_diagnostic else stored
