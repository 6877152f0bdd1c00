import json
import random

import numpy as np
import pandas as pd
import pytest

from bayesmask import DataError, DataWarning, read_data

NAMES = ["1", "2", "10", "=SUM(A1)", "<b>", "$x_{", "a.b", "A/B", "o-ring", "main pump", "Lüfter", "C++"]
STYLES = {
    "bars": "|".join,
    "spaced bars": " | ".join,
    "commas": ", ".join,
    "semicolons": ";".join,
    "or": " or ".join,
    "braces": lambda names: "{" + ", ".join(names) + "}",
    "python list": repr,
    "python tuple": lambda names: repr(tuple(names)),
    "json": json.dumps,
    "numpy": lambda names: str(np.array(names)),
    "list": list,
    "frozenset": frozenset,
}


def read_sets(cells, **options):
    frame = pd.DataFrame({"time": 1.0, "status": "exact", "candidates": pd.Series(cells, dtype=object)})
    data = read_data(frame, **options)
    return [set(cell.split("|")) for cell in data.to_frame()["candidates"]], data


@pytest.mark.parametrize("style", STYLES)
def test_any_set_in_any_style_reads_back(style):
    rng = random.Random(style)
    for _ in range(25):
        sets = [rng.sample(NAMES, rng.randint(1, 4)) for _ in range(rng.randint(1, 6))]
        assert read_sets([STYLES[style](names) for names in sets])[0] == [set(names) for names in sets]


@pytest.mark.filterwarnings("ignore:The label:bayesmask.errors.DataWarning")  # noise gives such pairs as é and }é
def test_noise_is_read_or_refused_whatever_the_row_order():
    rng = random.Random(1)
    pieces = [*"ab1 |,;+{}[]()'\"\\?-.\n²é", "0", "none", " or ", "\\ud800"]
    outcomes = []
    for _ in range(150):
        cells = ["".join(rng.choices(pieces, k=rng.randint(0, 7))) for _ in range(3)]
        try:
            sets, data = read_sets(cells)
        except DataError:
            continue
        outcomes.append(sets)
        assert all(name and name == name.strip() and "|" not in name for name in data.components)
        assert read_sets(cells[::-1])[0] == sets[::-1]
        assert read_data(data.to_frame(), data.components).to_frame().equals(data.to_frame())
    assert len(outcomes) > 100


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["a, b|c", "d+e"], {}, [{"a, b", "c"}, {"d+e"}]),
        (["a+b", "c(1,2)", "3 4"], {}, [{"a", "b"}, {"1", "2"}, {"3", "4"}]),
        (["seal (a, b), pump"], {}, [{"seal (a, b)", "pump"}]),
        (["a+b"], {"components": ["a+b"]}, [{"a+b"}]),
        (["a+b"], {"set_separator": "|"}, [{"a+b"}]),
        (["a/b"], {"set_separator": "/"}, [{"a", "b"}]),
        (["NA", "b"], {"components": ["NA", "b"]}, [{"NA"}, {"b"}]),
        (["1.0", 2.0, "[np.int64(1), np.int64(2)]"], {}, [{"1"}, {"2"}, {"1", "2"}]),
        (["a|?", "b"], {}, [{"a", "b"}, {"b"}]),
    ],
)
def test_particular_cells(cells, options, expected):
    assert read_sets(cells, **options)[0] == expected


def test_a_name_that_looks_like_a_set_is_pointed_out():
    with pytest.warns(DataWarning, match="--set-separator /"):
        assert "--set-separator /" in read_sets(["A", "B", "A/B"])[1].notes[0]
