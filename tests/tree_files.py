"""Clouds in octrees: EPT folders, COPC files, and a server on loopback that offers them."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import laspy
import numpy as np
import pytest
from support import MAP, run_pdal

from pdal_optd.formats.pdal.program import drivers


def write_ept(folder, las, tiles):
    """`tiles` has the rows of each node."""
    for name in ("ept-data", "ept-hierarchy"):
        (folder / name).mkdir(parents=True)
    for name, rows in tiles.items():
        laspy.LasData(las.header.copy(), las.points[rows]).write(
            folder / "ept-data" / f"{name}.laz"
        )
    counts = {name: len(rows) for name, rows in tiles.items()}
    (folder / "ept-hierarchy" / "0-0-0-0.json").write_text(json.dumps(counts))
    box = [*(MAP - 10), *(MAP + 110)]
    schema = [
        {"name": axis, "type": "signed", "size": 4, "scale": 0.001, "offset": offset}
        for axis, offset in zip("XYZ", las.header.offsets)
    ]
    others = (
        ("Classification", "unsigned", 1),
        ("Intensity", "unsigned", 2),
        ("GpsTime", "float", 8),
    )
    schema += [dict(zip(("name", "type", "size"), dimension)) for dimension in others]
    description = {
        "bounds": box,
        "boundsConforming": box,
        "dataType": "laszip",
        "hierarchyType": "json",
        "points": len(las),
        "schema": schema,
        "span": 128,
        "srs": {},
        "version": "1.0.0",
    }
    (folder / "ept.json").write_text(json.dumps(description))
    return folder / "ept.json"


def write_ept_in_quarters(folder, las):
    quarter = (las.xyz[:, :2] > MAP[:2] + 50) @ [2, 1]
    tiles = {f"1-{n // 2}-{n % 2}-0": np.flatnonzero(quarter[100:] == n) + 100 for n in range(4)}
    return write_ept(folder, las, {"0-0-0-0": np.arange(100)} | tiles)


def write_copc(path, las):
    if "writers.copc" not in drivers():
        pytest.skip("this PDAL is older than COPC")
    las.write(plain := path.with_name("plain.las"))
    writer = {"type": "writers.copc", "filename": path.name, "forward": "all", "extra_dims": "all"}
    run_pdal([plain.name, writer], path.parent)
    plain.unlink()
    return path


@contextmanager
def serving(folder, query=""):
    """Gives the folder's address. It takes ranges of bytes, and refuses without the `query`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = urlsplit(self.path)
            file = folder / unquote(asked.path).lstrip("/")
            if asked.query != query or not file.is_file():
                return self.send_error(404)
            data = file.read_bytes()
            size, part = len(data), re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or "")
            self.send_response(206 if part else 200)
            if part:
                first, last = int(part[1]), min(int(part[2] or size), size - 1)
                data = data[first : last + 1]
                self.send_header("Content-Range", f"bytes {first}-{last}/{size}")
            self.send_header("Accept-Ranges", "bytes")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            return self.wfile.write(data if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
