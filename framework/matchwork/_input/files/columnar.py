"""Parquet and Feather files."""

from pathlib import Path
from typing import Any

import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._input.files.request import WAY_OUT, Request
from matchwork._input.frames import as_table


def read_columnar(file: Path, kind: str, request: Request) -> pd.DataFrame:
    import pyarrow
    from pyarrow import feather, ipc, parquet

    with pyarrow.OSFile(str(file)) as stream:
        if stream.read(4) == b"FEA1":
            return as_table(feather.read_table(str(file)))
        stored: Any = parquet.ParquetFile(stream) if kind == "parquet" else ipc.open_file(stream)
        names = (stored.schema_arrow if kind == "parquet" else stored.schema).names
        wanted = request.wanted(names)
        rows = stored.metadata.num_rows if kind == "parquet" else _count_rows(file)
        require_memory(16 * rows * len(wanted), f"Reading {file}", WAY_OUT)
        chosen = None if request.columns is None else [names[at] for at in wanted]
        table = as_table(stored.read(chosen) if kind == "parquet" else feather.read_table(str(file), chosen))
    # Arrow would keep its buffers, which are as large as the table.
    del stored
    pyarrow.default_memory_pool().release_unused()
    if table.index.names == [None]:
        return table
    return table.reset_index(allow_duplicates=True)


def _count_rows(file: Path) -> int:
    from pyarrow import dataset

    return int(dataset.dataset(str(file), format="ipc").count_rows())
