"""Expanding a compressed file, up to a limit."""

import bz2
import gzip
import lzma
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

from matchwork._core.memory import require_memory
from matchwork._errors import DataError, TooLargeError
from matchwork._input.files.request import TIMES_ITS_SIZE, WAY_OUT, Request

MAX_EXPANDED_BYTES = 2 * 10**9
_PIECE = 2**22
# It is read into memory whole. Real ones have a few megabytes.
_LARGEST_CATALOGUE = 2**27


def unpack(file: Path, kind: str, target: Path, request: Request) -> bool:
    """Write the content to `target`, and say whether `request.sheet` was used to choose it."""
    with ExitStack() as stack:
        has_chosen = False
        stream: Any
        if kind == "zip":
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = {item.filename: item for item in archive.infolist() if _is_content(item)}
            _take_catalogue(archive, members, target)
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
            is_columnar = False
            while piece := _next_piece(stream):
                size = written.tell() + len(piece)
                is_columnar |= not written.tell() and piece.startswith((b"PAR1", b"ARROW1"))
                _check_size(size, file)
                if not is_columnar:
                    require_memory(
                        TIMES_ITS_SIZE * size, f"Reading {file.name}, once it is expanded,", WAY_OUT
                    )
                written.write(piece)
    return has_chosen


def _take_catalogue(archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], target: Path) -> None:
    """A lone catalogue of SAS's value labels is no table to choose from. It goes beside the data."""
    names = [name for name in members if name.lower().endswith(".sas7bcat")]
    if len(names) == 1 < len(members) and members[names[0]].file_size <= _LARGEST_CATALOGUE:
        target.with_name("formats.sas7bcat").write_bytes(archive.read(members.pop(names[0])))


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
