"""Seeded damage to each format that this project parses: a result or one clear error, no crash."""

import json
import random
import resource
import sys
import warnings
from pathlib import Path

import pytest
from pyproj import CRS

sys.path.insert(0, str(Path(__file__).parents[1]))  # this file also runs as a program
from support import convert, run, write_cloud
from test_scanner_formats import pcd, ply, ptx

from pdal_optd import OptdError
from pdal_optd.crs.units import length_unit, unit_factors

ROUNDS = 150
ODD = [
    b"\0",
    b"\xff" * 4,
    b"\xff" * 8,
    b"9" * 12,
    b"-1",
    b"nan",
    b"1e999",
    b"\n",
    b",",
    b'"',
    b"[" * 3000,
]


def mutated(content, chance, reach):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, odd = chance.randrange(min(reach, len(content)) + 1), chance.choice(ODD)
        stop, new = chance.choice(
            [
                (at + 1, chance.randbytes(1)),
                (at + len(odd), odd),
                (at, odd),
                (at + 9, b""),
                (len(content) * (chance.random() < 0.2), b""),
            ]
        )
        content[at : max(stop, at)] = new
    return bytes(content)


def seeds(folder):
    for name, point_format in (("old.las", 1), ("new.las", 6), ("old.laz", 1), ("new.laz", 6)):
        write_cloud(folder / name, 60, point_format=point_format)
        yield name, (folder / name).read_bytes(), 1500
    yield "in.csv", b"Name;E [m];N [m];H;Class\n" + b"P1;612.000,5;5432000,25;3,5;2\n" * 30, 200
    yield "in.pts", b"20\n" + b"1.5 2.5 3.5 -900 200 100 10\n" * 20, 200
    yield "in.ptx", ptx(), 5000
    yield from (("in.ply", ply(encoding), 400) for encoding in ("ascii", "binary_big_endian"))
    yield from (("in.pcd", pcd(encoding), 300) for encoding in ("ascii", "binary_compressed"))


def faults(folder):
    found, counts, chance = [], {"read": 0, "refused": 0}, random.Random(0)
    for name, content, reach in seeds(folder):
        for number in range(ROUNDS):
            (folder / name).write_bytes(mutated(content, chance, reach))
            try:
                convert(folder / name, folder / "out.las", force=True, percent=50)
                counts["read"] += 1
            except OptdError as error:
                counts["refused"] += 1
                if str(folder) not in str(error) or "\n" in str(error) or "memory" in str(error):
                    found.append([name, number, str(error)[:200]])
            except BaseException as error:
                found.append([name, number, repr(error)[:200]])
    return counts | {"faults": found}


@pytest.mark.long
def test_files(tmp_path):
    """In a process that is stopped at 2 GB of data, or five minutes of work."""

    def caps():
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (300, 300))

    result = json.loads(run(sys.executable, __file__, tmp_path, preexec_fn=caps).stdout)
    assert not result["faults"] and min(result["read"], result["refused"]) > ROUNDS


@pytest.mark.parametrize("code", ["4326", "2992+5703", "4978"])
@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT2_2019"])
def test_wkt(code, version):
    chance, wkt = random.Random(0), CRS(f"EPSG:{code}").to_wkt(version).encode()
    for _ in range(ROUNDS):
        text = (wkt[:12] + mutated(wkt[12:], chance, len(wkt))).decode("latin-1")
        assert all(0 < factor < 1e25 for factor in unit_factors(text, 50.0))
        assert length_unit(text) in ("m", "ft", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(faults(Path(sys.argv[1]))))
