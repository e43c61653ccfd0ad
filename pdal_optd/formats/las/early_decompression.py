"""Begin to decompress a large LAZ file on idle cores, while this process imports its libraries.

lazrs holds the GIL, so that takes a process. It is only a shortcut: whatever the process has not
finished when the reader is ready, for any reason, the reader does itself.
"""

import mmap
import os
import signal
import struct
import sys
from contextlib import suppress
from pathlib import Path

from pdal_optd.formats.las.header import LASZIP, Header

_LEAST_FILE_BYTES = 8_000_000
_MOST_BYTES = 96_000_000
_MOST_THREADS = 4  # so many fill _MOST_BYTES before the imports end
_COUNTER = struct.Struct("Q")  # starts the shared memory: how many bytes after it are ready
_running: dict[Path, tuple[int, mmap.mmap]] = {}


def _decompress(path: Path, shared: mmap.mmap, threads: int) -> None:
    """Runs in the child: decompress whole chunks into `shared`, and count them there."""
    os.environ["RAYON_NUM_THREADS"] = str(threads)
    import lazrs

    with path.open("rb") as file:
        header = Header.read_unchecked(file, path.stat().st_size)
        record = header.records_of_kind(LASZIP)[0].data
        layout, start = lazrs.LazVlr(record), header["points_start"]
        file.seek(start)
        whole_chunks, done = lazrs.read_chunk_table(file, layout)[:-1], 0
        file.seek(start + 8)
        for first in range(0, len(whole_chunks), threads):
            table = whole_chunks[first : first + threads]
            if (
                end := done + layout.item_size() * sum(points for points, _ in table)
            ) > _MOST_BYTES:
                return
            compressed = file.read(sum(length for _, length in table))
            target = memoryview(shared)[_COUNTER.size :][done:end]
            lazrs.decompress_points_with_chunk_table(compressed, record, target, table)
            shared[: _COUNTER.size] = _COUNTER.pack(done := end)


def begin(path: Path) -> None:
    """Fork the process, if the file is large and a core is idle. No thread may be running yet."""
    if sys.platform != "linux" or path in _running:
        return
    with suppress(OSError):
        cores = os.environ.get("RAYON_NUM_THREADS", "")
        idle = (int(cores) if cores.isdecimal() else len(os.sched_getaffinity(0))) - 1
        if idle < 1:
            return
        if path.suffix.lower() == ".laz" and path.stat().st_size >= _LEAST_FILE_BYTES:
            shared = mmap.mmap(-1, _COUNTER.size + _MOST_BYTES)
            if process := os.fork():
                _running[path] = process, shared
                return
            try:
                os.closerange(0, 3)  # errors are the reader's to report
                _decompress(path, shared, min(idle, _MOST_THREADS))
            finally:
                os._exit(0)


def finish(path: Path) -> memoryview:
    """Stop the process, if there is one. Returns the first records, in whole LAZ chunks."""
    if sys.platform != "linux" or path not in _running:
        return memoryview(b"")
    process, shared = _running.pop(path)
    os.kill(process, signal.SIGKILL)
    os.waitpid(process, 0)
    return memoryview(shared)[_COUNTER.size :][: _COUNTER.unpack_from(shared)[0]]
