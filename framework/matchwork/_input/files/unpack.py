"""Expanding a compressed file, up to a limit."""

import bz2
import gzip
import lzma
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

from matchwork._errors import DataError, TooLargeError
from matchwork._input.files.request import Request

MAX_EXPANDED_BYTES = 2 * 10**9
_PIECE = 2**22


def unpack(file: Path, kind: str, target: Path, request: Request) -> bool:
    """Write the content to `target`, and say whether `request.sheet` was used to choose it."""
    with ExitStack() as stack:
        has_chosen = False
        stream: Any
        if kind == "zip":
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = {item.filename: item for item in archive.infolist() if _is_content(item)}
            has_chosen = len(members) != 1 or request.sheet in members
            member = request.one_of(members, "file") if has_chosen else next(iter(members.values()))
            _check_size(member.file_size, file)
            if member.flag_bits & 1:
                raise DataError("it is encrypted. Unpack it first.")
            stream = archive.open(member)
        elif kind == "zstd":
            import pyarrow

            stream = pyarrow.input_stream(str(file), compression="zstd")
        else:
            opener: Any = {"gzip": gzip, "bzip2": bz2, "xz": lzma}[kind]
            stream = opener.open(file)
        stack.enter_context(stream)
        with target.open("wb") as written:
            while piece := _next_piece(stream):
                _check_size(written.tell() + len(piece), file)
                written.write(piece)
    return has_chosen


def _next_piece(stream: Any) -> bytes:
    try:
        return bytes(stream.read(_PIECE))
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(f"it is compressed, and damaged ({error}). Unpack what is left of it.") from error


def _is_content(member: zipfile.ZipInfo) -> bool:
    """macOS adds hidden files to an archive."""
    parts = PurePosixPath(member.filename).parts
    return not member.is_dir() and not any(part.startswith((".", "__MACOSX")) for part in parts)


def _check_size(size: int, file: Path) -> None:
    if size > MAX_EXPANDED_BYTES:
        raise TooLargeError(
            f"{file.name} expands to more than the limit of {MAX_EXPANDED_BYTES / 1e9:g} GB. Save it as Parquet."
        )
