"""Random made-up tables, written in every layout, dtype backend and type of file."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayesmask import DataError, DataWarning, read_data
from tests.reading.writers import WRITERS, written

PARTS = ["motor", "pump", "seal"]
ALL, PLAIN = ["exact", "right", "left", "interval"], ["exact", "right"]
FRAMES = {
    "numpy": lambda frame: frame,
    "object": lambda frame: frame.astype(object),
    "category": lambda frame: frame.astype("category"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "pyarrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
}


def random_table(rng, statuses, named=False, late=False):
    """Valid records in the standard columns, with at least one failure."""
    n = rng.integers(3, 25)
    status = rng.choice(statuses, n, p=rng.dirichlet(np.ones(len(statuses))))
    status[rng.integers(n)] = rng.choice([word for word in statuses if word != "right"])
    time = rng.integers(20, 4000, n) / 4
    sets = ["|".join(sorted(rng.choice(PARTS, rng.integers(1, 4), replace=False))) for _ in range(n)]
    return pd.DataFrame(
        {
            "time": time,
            "upper": np.where(status == "interval", time + rng.integers(1, 99, n), np.nan),
            "status": status,
            "candidates": np.where(status == "right", "", sets if named else "unit"),
            "entry": np.floor(time * rng.random(n) * 0.9) if late else 0.0,
            "count": rng.integers(1, 6, n),
        }
    )


def units(frame):
    """How many units have each record, whatever the order and grouping of the rows."""
    found = Counter()
    for *record, count in frame.fillna({"upper": -1}).iloc[:, :6].itertuples(index=False):
        found[tuple(record)] += count
    return found


def coded(t, *codes):
    return t["status"].map(dict(zip(ALL, codes, strict=False)))


def ends(t, open_end):
    lower = t["time"].where(t["status"] != "left", 0)
    return lower, t["upper"].fillna(t["time"]).where(t["status"] != "right", open_end)


def two_lists(t):
    failed, working = (t[t["status"] == word].reset_index() for word in PLAIN)
    return {
        "failures": failed["time"],
        "number of failures": failed["count"],
        "right censored": working["time"],
        "number of right censored": working["count"],
    }


def dated(t):
    start = pd.Timestamp("2020-01-13") + pd.to_timedelta(np.arange(len(t)), "D")
    end = start + pd.to_timedelta(t["time"].to_numpy(), "h")
    return {"installed": start.astype(str), "removed": end.astype(str), "state": coded(t, "F", "S"), "qty": t["count"]}


def failures(t):
    return t["count"].where(t["status"] != "right", 0)


# For each layout: what its table may hold, its columns, its status column, and the arguments that it needs.
LAYOUTS = {
    "standard": ((ALL, True, True), dict, "status", {}),
    "no causes": ((ALL, False, True), lambda t: dict(t.drop(columns="candidates")), "status", {}),
    "follow-up": ((PLAIN,), lambda t: {"futime": t["time"], "death": coded(t, 1, 0), "n": t["count"]}, "death", {}),
    "true or false": (
        (PLAIN, True),
        lambda t: {"T": t["time"], "censored": coded(t, False, True), "suspects": t["candidates"], "qty": t["count"]},
        "censored",
        {},
    ),
    "letters": (
        (ALL[:3], True),
        lambda t: {"Hours": t["time"], "F/S": coded(t, "F", "S", "L"), "Mode": t["candidates"], "Qty": t["count"]},
        "F/S",
        {},
    ),
    "indicators": (
        (PLAIN, True),
        lambda t: (
            {"t": t["time"], "delta": coded(t, 1, 0), "count": t["count"]}
            | {part: t["candidates"].str.contains(part).astype(int) for part in PARTS}
        ),
        "delta",
        {"components": PARTS, "status_codes": "lifelines"},
    ),
    "surpyval": (
        (ALL[:3], False, True),
        lambda t: {"x": t["time"], "c": coded(t, 0, 1, -1), "n": t["count"], "tl": t["entry"]},
        "c",
        {"status_codes": "surpyval"},
    ),
    "smrd": (
        (ALL[:3], False, True),
        lambda t: {"hours": t["time"], "event": coded(t, 1, 2, 3), "count": t["count"], "truntime": t["entry"]},
        "event",
        {"status_codes": "smrd"},
    ),
    "censor code": (
        (PLAIN,),
        lambda t: {"event time": t["time"], "censor code": coded(t, 0, 1), "number of events": t["count"]},
        "censor code",
        {},
    ),
    "weibull++": (
        (ALL, True),
        lambda t: {
            "Number in State": t["count"],
            "Last Inspected": ends(t, t["time"])[0],
            "State F or S": coded(t, "F", "S", "F", "F"),
            "State End Time": ends(t, t["time"])[1],
            "Subset ID": t["candidates"],
        },
        "State F or S",
        {},
    ),
    "dates": ((PLAIN,), dated, "state", {"unit": "hours"}),
    "open ends": ((ALL,), lambda t: {"left": ends(t, -1)[0], "right": ends(t, -1)[1], "qty": t["count"]}, None, {}),
    "censor as a cause": (
        (PLAIN, True),
        lambda t: {"time": t["time"], "cause": t["candidates"].replace("", "censor"), "count": t["count"]},
        None,
        {},
    ),
    "two lists": ((PLAIN,), two_lists, None, {}),
    "inspected": (
        (["left", "right"],),
        lambda t: {"hours": t["time"], "inspected": t["count"], "number failed": failures(t)},
        None,
        {},
    ),
    "withdrawn": (
        (PLAIN,),
        lambda t: {"days": t["time"], "failures": failures(t), "suspensions": t["count"] - failures(t)},
        None,
        {},
    ),
}


@pytest.mark.parametrize("form", [*FRAMES, *WRITERS])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_reads_back_as_the_same_records(tmp_path, layout, form):
    holds, columns, _, options = LAYOUTS[layout]
    for seed in range(2):
        table = random_table(np.random.default_rng([seed, *f"{layout} {form}".encode()]), *holds)
        frame = pd.DataFrame(columns(table))
        source = FRAMES[form](frame) if form in FRAMES else written(frame, tmp_path, form)
        assert units(read_data(source, **options).to_frame()) == units(table), seed


@pytest.mark.parametrize("layout", [name for name, layout in LAYOUTS.items() if layout[2]])
def test_a_status_under_a_nonsense_name_never_gives_other_records_in_silence(tmp_path, layout):
    holds, columns, status, options = LAYOUTS[layout]
    options = {name: value for name, value in options.items() if name != "status_codes"}
    for seed in range(40):
        rng = np.random.default_rng([seed, *layout.encode()])
        table = random_table(rng, *holds)
        frame = pd.DataFrame(columns(table)).rename(columns={status: "".join(rng.choice(list("bgjkqvxz"), 6))})
        form = rng.choice([*FRAMES, "csv", "parquet", "xls"])
        source = FRAMES[form](frame) if form in FRAMES else written(frame, tmp_path, form)
        with warnings.catch_warnings(action="error", category=DataWarning):
            try:
                found = read_data(source, **options)
            except (DataError, DataWarning):
                continue
        assert units(found.to_frame()) == units(table), seed
