"""Saving a fit as one netCDF file, and loading it. docs/saving.md describes the format."""

import hashlib
import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import xarray as xr

from bayesmask import __version__
from bayesmask.data import MaskedData
from bayesmask.data.records import Records
from bayesmask.data.rows import Rows
from bayesmask.families import Family
from bayesmask.files import replacing
from bayesmask.likelihood.covariates import Column
from bayesmask.model.prior_builder import Defaults
from bayesmask.model.series import SeriesModel
from bayesmask.results import settings
from bayesmask.results.fit import Fit
from bayesmask.results.point import Estimate, PointFit
from bayesmask.results.posterior import Posterior

FORMAT = 2
PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "pandas")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `Fit.save`."""
    model, data, layout = fit.model, fit.model.data, fit.model._layout
    arrays = {f"rows_{f.name}": getattr(data.records.rows, f.name) for f in fields(Rows)}
    arrays["other_columns"] = _pack_frame(data.records.extra)
    if data.records.lines is not None:
        arrays["lines"] = np.asarray(data.records.lines)
    record: dict[str, Any] = {
        "components": data.components,
        "data_notes": data.notes,
        "data_doubts": data.records.doubts,
        "time_unit": data.records.unit,
        "settings": {name: settings.encode(value, name) for name, value in model._settings.items() if name != "data"},
        "default_priors": model._defaults,
        "columns": model._columns,
        "free": [layout.first(entry)[:2] for entry in range(len(layout.free))],
        "warnings": fit.warnings,
        "info": fit.info,
        "versions": {"bayesmask": __version__, **{name: version(name) for name in PACKAGES}},
    }
    if isinstance(fit, Posterior):
        tree, record["kind"] = fit.idata.copy(), "posterior"
        arrays |= {"draws": fit._free, **{f"stats_{name}": values for name, values in fit._stats.items()}}
    else:
        assert isinstance(fit, PointFit)
        tree = xr.DataTree.from_dict(
            {
                "estimates": xr.Dataset.from_dataframe(
                    fit.summary().reset_index().rename_axis("row").astype({"component": object, "parameter": object})
                )
            }
        )
        record |= {"kind": fit.method, "loglik": fit.loglik}
        arrays |= {f"estimate_{f.name}": getattr(fit._estimate, f.name) for f in fields(Estimate)}
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    tree["bayesmask"] = xr.DataTree(
        xr.Dataset({name: ([f"{name}_{k}" for k in range(a.ndim)], a) for name, a in arrays.items()})
    )
    tree.attrs = {"bayesmask_format": FORMAT, "bayesmask_version": __version__, "bayesmask_checksum": _checksum(arrays)}
    # HDF5 does not recover from a full disk, so the file is made in memory and written in one go.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(
    path: str | os.PathLike[str], *, families: Sequence[Family] = (), custom: Mapping[str, Any] | None = None
) -> Posterior | PointFit:
    """Open a fit that ``fit.save`` wrote, in this or any earlier release. No code in the file is run.

    Parameters
    ----------
    families
        Any families of your own that the model used.
    custom
        Any other code of your own that it used, such as a masking function, under the name that the error gives.
    """
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    damaged = (
        f"{path} is not a whole bayesmask fit: it is cut short, damaged, or another kind of file. Restore it from a "
        "copy, or fit again."
    )
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
        written = int(tree.attrs["bayesmask_format"])
    except Exception as error:  # HDF5 reports damage in many ways
        raise ValueError(damaged) from error
    if written > FORMAT:
        raise ValueError(
            f"{path} is in format {written}, from bayesmask {tree.attrs.get('bayesmask_version')}, which is newer than "
            f"this release ({__version__}, format {FORMAT}). Upgrade bayesmask to open it."
        )
    try:
        arrays = {str(name): array.to_numpy() for name, array in tree["bayesmask"].data_vars.items()}
        if _checksum(arrays) != tree.attrs["bayesmask_checksum"]:
            raise KeyError("checksum")
    except KeyError as error:
        raise ValueError(damaged) from error
    fit = _rebuild(arrays, written, [families] if isinstance(families, Family) else families, custom or {})
    if isinstance(fit, Posterior):  # with any groups that its owner added
        fit.idata = xr.DataTree.from_dict({name: group for name, group in tree.children.items() if name != "bayesmask"})
    return fit


def _rebuild(
    arrays: dict[str, np.ndarray], written: int, families: Sequence[Family], custom: Mapping[str, Any]
) -> Posterior | PointFit:
    record = json.loads(arrays["record"].tobytes())
    if written < 2:
        record["default_priors"] = _defaults_of_format_1(record["default_priors"])

    def named(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    rows = Rows(**named("rows_"))
    extra = _unpack_frame(arrays["other_columns"]).reindex(pd.RangeIndex(len(rows)))
    data = MaskedData(
        Records(tuple(record["components"]), rows, extra, tuple(record["data_notes"]), arrays.get("lines"))
    )
    data = MaskedData(replace(data.records, doubts=tuple(record.get("data_doubts", ())), unit=record.get("time_unit")))
    given = {name: settings.decode(value, families, custom) for name, value in record["settings"].items()}
    columns = [Column(source, level, tuple(levels)) for source, level, levels in record["columns"]]
    model = SeriesModel._restore({**given, "data": data}, record["default_priors"], columns)._snapshot()
    order = [record["free"].index(list(model._layout.first(entry)[:2])) for entry in range(len(model._layout.free))]
    info = {"versions": record["versions"], **record["info"]}
    if record["kind"] == "posterior":
        return Posterior(model, arrays["draws"][order], named("stats_"), record["warnings"], info)
    estimate = Estimate(
        **{name: array if name == "vanished" else array[order] for name, array in named("estimate_").items()}
    )
    return PointFit(model, record["kind"], estimate, record["loglik"], record["warnings"], info)


def _defaults_of_format_1(saved: Defaults) -> Defaults:
    """The same priors under format 2's keys. A block's default total was log-normal, and stays so."""
    migrated = dict(saved)
    for key, numbers in saved.items():
        kind, _, members = key.partition("|")
        if kind in ("block", "confounded"):
            centre, sd, log_age = numbers
            migrated |= {key: [log_age, 1.0], f"log-normal total|{members}": [centre, sd]}
    return migrated


def _checksum(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _pack_frame(frame: pd.DataFrame) -> np.ndarray:
    """The other columns as Parquet bytes. One of mixed kinds, which Parquet cannot hold, is kept as text."""
    frame = frame.copy()
    for name in frame.columns[frame.dtypes == "object"]:
        try:
            pyarrow.array(frame[name], from_pandas=True)
        except pyarrow.ArrowException:
            frame[name] = frame[name].map(str, na_action="ignore")
    return np.frombuffer(frame.to_parquet(index=False), np.uint8)


def _unpack_frame(content: np.ndarray) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content.tobytes()))
