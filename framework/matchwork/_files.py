"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import signal
import threading
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from matchwork._errors import DataError

# What a whole file has within its last bytes. Some libraries take a failed write for a success.
_ENDINGS = {".dta": b"</stata_dta>", ".parquet": b"PAR1"}
_LAST_BYTES = 16
_ZIPPED = (".xlsx", ".docx")


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise DataError(f"Cannot write {path}: it exists and is not a regular file.")
    if not path.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {path.parent} does not exist.")


@contextmanager
def tidying_up() -> Iterator[None]:
    """Within this, a request to end the process unwinds the stack, so that scratch files are removed."""

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as stack:
        # Only the main thread may set a handler, and one that the program has set itself stays.
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) is signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def _has_its_ending(file: Path, suffix: str) -> bool:
    if suffix in _ZIPPED:
        return zipfile.is_zipfile(file)
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _LAST_BYTES, 0))
        last = stream.read()
    return bool(last) and _ENDINGS.get(suffix, b"") in last


@contextmanager
def replacing(path: str | os.PathLike[str], is_whole: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """A scratch path to write to. It takes the place of `path` only if the block succeeds and the file is whole.

    `is_whole` judges that, where the format's ending cannot.
    """
    target = Path(path).expanduser().resolve()
    check_writable(target)
    # Beside the target, and not in a private folder, it gets the permissions that any new file there would.
    scratch = target.with_name(f".matchwork-{secrets.token_hex(8)}{Path(path).suffix}")
    with tidying_up():
        try:
            scratch.touch(exist_ok=False)
            if target.exists():
                scratch.chmod(target.stat().st_mode | 0o600)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if not (is_whole(scratch) if is_whole else _has_its_ending(scratch, scratch.suffix.lower())):
                raise DataError(f"Cannot write {path}: only part of it was written. The disk may be full.")
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        except OSError as error:
            raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
        finally:
            scratch.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    with replacing(path, lambda written: written.stat().st_size == len(content)) as scratch:
        scratch.write_bytes(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode(errors="replace"))
