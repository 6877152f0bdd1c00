import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from bayesmask import read_data
from bayesmask.reading import limits

CAPPED = """
import os, resource, sys
from bayesmask import DataError, read_data

read_data(sys.argv[1])  # so that the libraries have reserved their address space
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
for path in sys.argv[2:]:
    try:
        print("read", len(read_data(path)))
    except DataError as error:
        print(error)
"""


def test_the_most_components_are_read():
    names = [f"part {number}" for number in range(limits.MAX_COMPONENTS)]
    data = read_data(pd.DataFrame({"time": 1.0, "status": "exact", "candidates": ["|".join(names), names[-1]]}))
    assert data.components == tuple(names)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_past_each_limit_the_refusal_is_cheap(tmp_path, files):
    header = b"time,status,candidates\n"
    cases = [
        (limits.MAX_ROWS, b"time\n" + b"1\n" * (limits.MAX_ROWS + 1)),
        (limits.MAX_COLUMNS, b"time" + b",a" * limits.MAX_COLUMNS + b"\n1\n"),
        (limits.MAX_COMPONENTS, header + b"".join(b"1,exact,part %d\n" % n for n in range(50_000))),
        (limits.MAX_CELL_LENGTH, header + b"1,exact," + b"a" * (limits.MAX_CELL_LENGTH + 1)),
        (limits.MAX_LINE_LENGTH, header + b"," * 20_000_000),
    ]
    paths = [tmp_path / f"{limit}.csv" for limit, _ in cases]
    for path, (_, content) in zip(paths, cases, strict=True):
        path.write_bytes(content)
    paths += [tmp_path / "huge.csv", tmp_path / "huge.xlsx"]
    with paths[-2].open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with (
        zipfile.ZipFile(paths[-1], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(limits.MAX_WORKBOOK_BYTES // 1_000_000 + 1):
            member.write(b" " * 1_000_000)

    command = [sys.executable, "-c", CAPPED, files / "clean.csv", *paths]
    messages = subprocess.check_output(command, text=True, timeout=120).splitlines()
    for path in paths:
        path.unlink()
    expected = [*(f"{limit:,}" for limit, _ in cases), "4 GB", "500 MB"]
    for message, words in zip(messages, expected, strict=True):
        assert "limit" in message and words in message
