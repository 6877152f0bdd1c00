"""Load a saved fit, of this format or an earlier one."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmask import __version__
from bayesmask.data import MaskedData
from bayesmask.data.history import History
from bayesmask.data.records import Heading, Records, Shipment
from bayesmask.data.rows import Rows
from bayesmask.errors import FitWarning
from bayesmask.families import Family
from bayesmask.fitting.point_fit import PointFit
from bayesmask.fitting.posterior import Posterior
from bayesmask.inference.draws import Draws
from bayesmask.inference.optimum import Optimum
from bayesmask.likelihood.covariates import Column
from bayesmask.model.prior.builder import Defaults
from bayesmask.model.problem import NO_CUMULATIVE_EXPOSURE, build_problem
from bayesmask.model.specification import Specification
from bayesmask.priors import Earlier
from bayesmask.results.caveats.conflict import Conflict
from bayesmask.results.caveats.part_check import PartCheck
from bayesmask.results.storage import settings
from bayesmask.results.storage.columns import unpack_columns
from bayesmask.results.storage.save import FORMAT, checksum
from bayesmask.results.summaries.imported import ImportedResult
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.summaries.posterior import SampledResult

_BEFORE_CUMULATIVE_EXPOSURE = (
    "This fit was made with a likelihood that has since been corrected, so its estimates are wrong. With effect='aft' "
    "and a covariate that changes along the log, it applied each value to the part's whole past, where the part's age "
    "should accumulate. Fit it again, with bm.sample(fit.model) or bm.fit_mle(fit.model)."
)


def load(
    path: str | os.PathLike[str], *, families: Sequence[Family] = (), custom: Mapping[str, object] | None = None
) -> Posterior | PointFit:
    """Open a fit that ``fit.save`` wrote, in this or any earlier release. No code in the file is run.

    Parameters
    ----------
    path
        The file.
    families
        Any families of your own that the model used.
    custom
        Any other code of your own that it used, such as a masking function, under the name that the error gives.

    Returns
    -------
    Posterior or PointFit
        The fit as it was saved, with its data, model, priors and warnings.

    Examples
    --------
    >>> mle.save("fit.nc")
    >>> bm.load("fit.nc").loglik == mle.loglik
    True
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
        if checksum(arrays) != tree.attrs["bayesmask_checksum"]:
            raise KeyError("checksum")
    except KeyError as error:
        raise ValueError(damaged) from error
    fit = _rebuild(arrays, written, [families] if isinstance(families, Family) else families, custom or {})
    if isinstance(fit, Posterior):  # with any groups that its owner added
        groups = {name: group for name, group in tree.children.items() if name != "bayesmask"}
        if written < 2 and "posterior" in groups:
            groups["posterior"] = _with_new_variables(groups["posterior"], fit.idata.children["posterior"])
        fit.idata = xr.DataTree.from_dict(groups)
    return fit


def _with_new_variables(saved: xr.DataTree, rebuilt: xr.DataTree) -> xr.DataTree:
    """Add to a posterior group of format 1 any random variables that `to_pymc` has gained since."""
    new = rebuilt.to_dataset().drop_vars(list(saved.data_vars), errors="ignore")
    return xr.DataTree(xr.merge([saved.to_dataset(), new[list(new.data_vars)]], join="left", compat="override"))


def _rebuild(
    arrays: dict[str, np.ndarray], written: int, families: Sequence[Family], custom: Mapping[str, object]
) -> Posterior | PointFit:
    record = json.loads(arrays["record"].tobytes())
    if written < 2:
        record["default_priors"] = _defaults_of_format_1(record["default_priors"])
    data = _unpack_records(arrays, record)

    def decoded(of: dict[str, Any]) -> dict[str, Any]:
        return {name: settings.decode(value, families, custom) for name, value in of["settings"].items()}

    earlier = [
        Earlier(MaskedData(_unpack_records(_named(arrays, f"earlier_{i}_"), described)), **decoded(described))
        for i, described in enumerate(record.get("earlier", ()))
    ]
    given: dict[str, Any] = {**decoded(record), "earlier": earlier}
    columns = [Column(*settings.decode(fields, (), {})) for fields in record["columns"]]
    specification = Specification.of(data.components, **given).snapshot()
    try:
        problem = build_problem(data, specification, record["default_priors"], columns)
    except ValueError:  # cumulative exposure has limits that earlier releases did not have
        if written >= 4:
            raise
        problem = build_problem(data, specification, record["default_priors"] | {NO_CUMULATIVE_EXPOSURE: []}, columns)
    if "subset" in arrays:
        problem = problem.of_rows(arrays["subset"])
    stored = {tuple(key): i for i, key in enumerate(record["free"])}
    order = [stored[key] for key in problem.parameters.free_index]
    if written < 4 and (problem.structure.accumulates or NO_CUMULATIVE_EXPOSURE in problem.defaults):
        record["warnings"].insert(0, _BEFORE_CUMULATIVE_EXPOSURE)
        warnings.warn(_BEFORE_CUMULATIVE_EXPOSURE, FitWarning, stacklevel=3)
    common = problem, tuple(record["warnings"]), {"versions": record["versions"], **record["info"]}
    conflicts = tuple(Conflict(*fields) for fields in record.get("prior_conflicts", ()))
    checks = tuple(PartCheck(*fields) for fields in record.get("part_checks", ()))
    if record["kind"] == "posterior":
        draws = Draws(arrays["draws"][order], _named(arrays, "stats_"))
        if "prior_factors" in arrays:
            return Posterior(ImportedResult(*common, draws, arrays["prior_factors"], checks=checks))
        return Posterior(SampledResult(*common, draws, checks=checks, conflicts=conflicts))
    saved = {name: array if name == "vanished" else array[order] for name, array in _named(arrays, "estimate_").items()}
    if "jumpy" in saved:  # its name in formats 1 to 3
        saved["discontinuous"] = saved.pop("jumpy")
    return PointFit(
        PointResult(*common, record["kind"], Optimum(**saved), record["loglik"], checks=checks, conflicts=conflicts)
    )


def _named(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _unpack_records(arrays: dict[str, np.ndarray], record: dict[str, Any]) -> Records:
    rows = Rows(**_named(arrays, "rows_"))
    extra = unpack_columns(arrays, len(rows))
    notes, data_warnings = tuple(record["data_notes"]), tuple(record.get("data_doubts", ()))
    serial, unit, warranty = (record.get(name) for name in ("serial", "time_unit", "warranty"))
    retired = record.get("retired", ())
    history = History.of(serial, arrays["log_system"], rows, arrays["log_replaced"], retired) if serial else None
    shipments = tuple(Shipment(*shipment) for shipment in record.get("shipments", ()))
    # Formats 1 to 3 have no such field. Their wording can no longer change.
    simulated = record.get("simulated", any(note.startswith("Simulated") for note in notes))
    return Records(
        tuple(record["components"]),
        rows,
        extra,
        notes,
        arrays.get("lines"),
        data_warnings,
        unit,
        warranty,
        history,
        shipments,
        is_simulated=simulated,
        line_nouns=tuple(record.get("line_nouns", ("line", ""))),
        headings=tuple(Heading(*heading) for heading in record.get("headings", ())),
        is_chart=record.get("chart", any(". With ages=" in note for note in notes)),
    )


def _defaults_of_format_1(saved: Defaults) -> Defaults:
    """Move the priors to format 2's keys. A block's default total was log-normal, and stays so."""
    migrated = dict(saved)
    for key, numbers in saved.items():
        kind, _, members = key.partition("|")
        if kind in ("block", "confounded"):
            centre, sd, log_age = numbers
            migrated |= {key: [log_age, 1.0], f"log-normal total|{members}": [centre, sd]}
    return migrated
