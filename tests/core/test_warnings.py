"""Warnings belong to their call, also in threads, and leave the host program's filters alone."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from support import MAP, ROOT, las_of, terrain

from pdal_optd import OptdWarning, UsageError, rank, reduce, segment, smooth

LAS = las_of(terrain(4000) + MAP)
BOX = shapely.box(*MAP[:2], *MAP[:2] + 50)


def thinned(number):
    rules = [{"area": BOX, "classes": 2, "max_error": "20cm"}, f"classes=1 count={90_000 + number}"]
    return reduce(LAS, percent=10, method="surface", rules=rules).checksum


def test_calls_in_threads_give_their_own_warnings_and_the_same_points():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            checksums = set(pool.map(thinned, range(40)))
        assert [known for known in warnings.filters if known[3] is None] == [
            known for known in filters if known[3] is None
        ]
        counts = [re.match(r"Rule 2: count is 90,(\d+)", str(warning.message)) for warning in said]
        assert sorted(int(count[1]) for count in counts) == list(range(40))
        assert checksums == {thinned(0)}


@pytest.mark.parametrize(
    "call",
    [
        lambda xyz: reduce(xyz, max_error="20cm", max_gap="9m"),
        lambda xyz: reduce(xyz, rules=[{"area": BOX, "buffer": "2m", "percent": 5}]),
        lambda xyz: rank(xyz, method="tin").cut(max_error="20cm"),
        smooth,
        segment,
    ],
)
def test_each_warning_comes_once_and_names_the_callers_line(call):
    with pytest.warns(OptdWarning) as said:
        call(np.vstack([LAS.xyz, [np.nan] * 3]))
    texts = [str(warning.message) for warning in said]
    assert sum("NaN" in text for text in texts) == 1 and len(set(texts)) == len(texts)
    assert {warning.filename for warning in said} == {__file__}


def test_a_call_that_fails_still_gives_its_warnings():
    with pytest.warns(OptdWarning, match="fewest does nothing"), pytest.raises(UsageError):
        reduce(LAS, spacing=1e-12, fewest=True)


def test_only_a_command_sets_the_filters_of_its_process():
    setting = re.compile("catch_warnings|simplefilter|filterwarnings")
    sources = (ROOT / "pdal_optd").rglob("*.py")
    assert [path.name for path in sources if setting.search(path.read_text())] == ["console.py"]
