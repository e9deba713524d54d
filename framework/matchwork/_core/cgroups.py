"""The limits that a container puts on this process, under either version of Linux's control groups."""

from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cpu_quota() -> float:
    """In cores; infinite if there is none."""
    quotas = [float("inf")]
    for folder in _folders("cpu"):
        pair = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(
            folder / "cpu.cfs_period_us"
        )
        if len(pair) == 2 and all(word.isdecimal() and int(word) for word in pair):
            quotas.append(int(pair[0]) / int(pair[1]))
    return min(quotas)


def memory_left() -> float:
    """In bytes. Cached files that the kernel would give back do not count as in use."""
    left = [float("inf")]
    for folder in _folders("memory"):
        for limit, usage, cached in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            if (most := "".join(_words(folder / limit))).isdecimal():
                words = _words(folder / "memory.stat")
                spare = dict(zip(words[::2], words[1::2], strict=False)).get(cached, 0)
                left.append(int(most) - int("".join(_words(folder / usage)) or 0) + int(spare))
    return min(left)


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and all above it, since each may set a limit."""
    yield from (ROOT, ROOT / controller)
    for line in _words(MEMBERSHIP):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (ROOT / controllers / group for group in (own, *own.parents))


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []
