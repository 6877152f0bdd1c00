"""Save a fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import fields
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesmask import __version__
from bayesmask.data.records import Records
from bayesmask.data.rows import Rows
from bayesmask.files import replacing
from bayesmask.results.storage import settings
from bayesmask.results.storage.columns import pack_columns
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.imported import ImportedResult
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.summaries.posterior import SampledResult

FORMAT = 4  # a release that raises it must raise the version too
PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "pandas")


def save(result: Result, tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write the result, beside the groups of ``tree`` that other programs can read."""
    subset = result.problem.subset
    problem = subset.whole if subset else result.problem
    parameters = problem.parameters
    arrays, record = _pack_records(problem.data)
    given, record["earlier"] = dict(vars(problem.specification)), []
    for i, earlier in enumerate(given.pop("earlier")):
        of_earlier, described = _pack_records(earlier.data.records)
        arrays |= {f"earlier_{i}_{name}": array for name, array in of_earlier.items()}
        options = {name: value for name, value in vars(earlier).items() if name != "data"}
        described["settings"] = {name: settings.encode(v, f"earlier[{i}].{name}") for name, v in options.items()}
        record["earlier"].append(described)
    if subset:
        arrays["subset"] = subset.rows
    if isinstance(result, ImportedResult):
        arrays["prior_factors"] = result.factors
    record |= {
        "settings": {name: settings.encode(value, name) for name, value in given.items()},
        "default_priors": problem.defaults,
        "columns": problem.columns,
        "free": [parameters.free_parameter(i)[:2] for i in range(len(parameters.free))],
        "warnings": result.warnings,
        "info": result.info,
        "prior_conflicts": result.conflicts,
        "part_checks": result.checks,
        "versions": {"bayesmask": __version__, **{name: version(name) for name in PACKAGES}},
    }
    if isinstance(result, SampledResult):
        record["kind"] = "posterior"
        arrays |= {"draws": result.draws.free} | {
            f"stats_{name}": values for name, values in result.draws.stats.items()
        }
    elif isinstance(result, PointResult):
        record |= {"kind": result.method, "loglik": result.loglik}
        arrays |= {f"estimate_{name}": array for name, array in vars(result.optimum).items()}
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    tree["bayesmask"] = xr.DataTree(
        xr.Dataset({name: ([f"{name}_{k}" for k in range(a.ndim)], a) for name, a in arrays.items()})
    )
    tree.attrs = {"bayesmask_format": FORMAT, "bayesmask_version": __version__, "bayesmask_checksum": checksum(arrays)}
    # HDF5 does not recover from a full disk, so the file is made in memory and written in one go.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _pack_records(data: Records) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Write records as arrays, and as fields for JSON."""
    arrays = {f"rows_{f.name}": getattr(data.rows, f.name) for f in fields(Rows)}
    arrays |= pack_columns(data.extra)
    if data.lines is not None:
        arrays["lines"] = np.asarray(data.lines)
    if data.history:
        arrays |= {"log_system": data.history.system, "log_replaced": data.history.replaced}
    return arrays, {
        "components": data.components,
        "simulated": data.is_simulated,
        "data_notes": data.notes,
        "data_doubts": data.warnings,
        "headings": data.headings,
        "time_unit": data.unit,
        "warranty": data.warranty,
        "shipments": data.shipments,
        "chart": data.is_chart,
        "serial": data.history and data.history.column,
        "retired": data.history.retired if data.history else (),
        "line_nouns": data.line_nouns,
    }


def checksum(arrays: Mapping[str, np.ndarray]) -> str:
    """Compute the SHA-256 of the arrays, in the order of their names."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
