"""Every format that Python can write, as a function of a table and a path."""

import datetime

import pandas as pd
import pyreadstat
import rdata
import xlwt


def _xls(table, path):
    book = xlwt.Workbook()
    sheet, as_date = book.add_sheet("data"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for row, cells in enumerate([list(table), *table.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell, *([as_date] if isinstance(cell, datetime.date) else []))
    book.save(path)


def _as_text(table, dates=False):
    """For formats with no categories; and, with `dates`, no dates."""
    kinds = "OM" if dates else "O"
    text = {
        name: x.astype(str).astype(object).where(x.notna(), None)
        for name, x in table.items()
        if x.dtype.kind in kinds
    }
    return table.assign(**text)


def _csv(**options):
    return lambda table, path: table.to_csv(path, index=False, **options)


WRITERS = {
    "csv": _csv(),
    "semicolons.csv": _csv(sep=";", decimal=",", encoding="utf-8-sig"),
    "tsv": _csv(sep="\t", encoding="utf-16", na_rep="NA"),
    **{f"csv.{suffix}": _csv() for suffix in ("gz", "bz2", "xz", "zip")},
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "ods": lambda table, path: table.to_excel(path, index=False, engine="odf"),
    "xls": _xls,
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "dta": lambda table, path: pyreadstat.write_dta(_as_text(table), str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(_as_text(table), str(path)),
    "zsav": lambda table, path: pyreadstat.write_sav(_as_text(table), str(path), compress=True),
    "por": lambda table, path: pyreadstat.write_por(_as_text(table), str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(_as_text(table), str(path)),
    "rds": lambda table, path: rdata.write_rds(path, _as_text(table, dates=True)),
    "RData": lambda table, path: rdata.write_rda(path, {"study": _as_text(table, dates=True)}),
}
