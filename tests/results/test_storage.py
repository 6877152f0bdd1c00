import errno
import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest

import bayesmask as bm
from bayesmask import masking as M
from bayesmask.model.simulation.replication import apparent_masking
from bayesmask.results.storage.save import FORMAT
from tests.results import make_fixtures
from tests.support import LINEAR, quiet

FOLDERS = [Path(__file__).parent / f"format_{n}" for n in range(1, FORMAT + 1)]


def assert_same_fit(one, other):
    assert (type(one), repr(one), repr(one.model), one.warnings) == (
        type(other),
        repr(other),
        repr(other.model),
        other.warnings,
    )
    pd.testing.assert_frame_equal(*(fit.model.data.to_frame().astype({"remark": "str"}) for fit in (one, other)))
    for question in (lambda f: f.summary(), lambda f: f.quantile(0.1), lambda f: f.forecast(0.1)):
        pd.testing.assert_frame_equal(pd.DataFrame(question(one)), pd.DataFrame(question(other)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rich", "ridge", "groups"])
@pytest.mark.parametrize(
    "fitter",
    [lambda m: bm.sample(m, draws=100, chains=2, random_seed=1), bm.fit_mle, bm.fit_map],
    ids=["nuts", "mle", "map"],
)
def test_a_loaded_fit_answers_alike_and_refits_alike(name, fitter, tmp_path):
    with quiet():
        fit = fitter(make_fixtures.MODELS[name]())
        fit.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc", families=[LINEAR])
        assert_same_fit(fit, loaded)
        assert_same_fit(fit, fitter(loaded.model))
    loaded.save(tmp_path / "fit.nc")
    assert_same_fit(fit, bm.load(tmp_path / "fit.nc", families=[LINEAR]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "masking",
    [
        M.Bernoulli({"board": 0.3, "valve": 0.4, "pump": 0.2}),
        M.Bernoulli(pm.Beta.dist(np.arange(1, 10).reshape(3, 3), 5)),
        M.Bernoulli(pz.Beta(2, 3), structure="symmetric"),
        M.FixedSize(accuracy=bm.priors.between(0.8, 0.99)),
        M.HazardWeighted(0.5, pm.Beta.dist(2, 2), normalize="sum"),
        M.RankBased(0.2),
        M.Correlated(0.3, 0.2),
        apparent_masking(bm.load_example("pumps").records),
    ],
    ids=lambda m: type(m).__name__,
)
def test_every_mechanism_is_saved(masking, pumps, tmp_path):
    with quiet():
        fit = bm.fit_map(pumps.replace(family="exponential", masking=masking))
        fit.save(tmp_path / "fit.nc")
        assert bm.fit_map(bm.load(tmp_path / "fit.nc").model).loglik == fit.loglik


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_files_of_every_format_open_whole(folder):
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        with quiet():
            found = make_fixtures.answers(bm.load(folder / name, families=[LINEAR]))
        assert found["labels"] == expected["labels"], name
        numbers = (np.array(own["numbers"], float) for own in (found, expected))
        np.testing.assert_allclose(*numbers, rtol=1e-3, err_msg=name)


def test_a_release_that_changes_the_format_has_a_new_version():
    def release(version):
        return tuple(map(int, version.split(".")[:3]))

    written_by = {n: set() for n in range(1, FORMAT + 1)}
    for path in Path(__file__).parent.glob("format_*/*.nc"):
        with h5py.File(path) as file:
            written_by[int(np.ravel(file.attrs["bayesmask_format"])[0])].add(release(file.attrs["bayesmask_version"]))
    written_by[FORMAT].add(release(bm.__version__))
    assert max(written_by[FORMAT]) == release(bm.__version__)
    for n in range(4, FORMAT + 1):  # version 0.1.0 wrote formats 1 to 3
        assert min(written_by[n]) > max(written_by[n - 1]), f"Format {n} needs a version that wrote no other."


def test_a_format_1_posterior_keeps_its_idata_and_still_predicts_through_pymc():
    saved, post = az.from_netcdf(path := FOLDERS[0] / "rich_posterior.nc").posterior, bm.load(path)
    assert all(post.idata.posterior[name].equals(saved[name]) for name in saved.data_vars)
    with quiet():
        again = bm.from_pymc(post.idata, post.model.to_pymc())
    np.testing.assert_allclose(again.result.values, post.result.values, atol=1e-8)


def test_arviz_opens_it_and_added_groups_survive(pumps, tmp_path):
    post = bm.sample(pumps, draws=300, random_seed=1)
    post.compute_log_likelihood()
    post.save(tmp_path / "fit.nc")
    assert az.summary(az.from_netcdf(tmp_path / "fit.nc")).equals(az.summary(post.idata))
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.idata.equals(post.idata)
    assert (loaded.info["random_seed"], loaded.info["versions"]["pymc"]) == (1, pm.__version__)


def test_default_priors_stay_as_they_were_saved(pumps_post, tmp_path, monkeypatch):
    pumps_post.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayesmask.priors.defaults.SPARE_FAILURES", 900)
    assert repr(bm.load(tmp_path / "fit.nc").model) == repr(pumps_post.model) != repr(pumps_post.model.replace())


def test_code_is_asked_for_and_never_stored(pumps, tmp_path):
    def function(share):
        return share**0.5

    with quiet():
        bm.fit_map(pumps.replace(family=LINEAR, masking=M.HazardWeighted(function=function))).save(
            path := tmp_path / "fit.nc"
        )
    with pytest.raises(ValueError, match=r"own family 'linear'.*families="):
        bm.load(path)
    with pytest.raises(ValueError, match=r"custom=\{'masking.function'"):
        bm.load(path, families=[LINEAR])
    assert bm.load(path, families=[LINEAR], custom={"masking.function": function}).converged


def test_a_full_disk_leaves_the_earlier_file_whole(pumps_mle, pumps_post, tmp_path, monkeypatch):
    pumps_mle.save(tmp_path / "fit.nc")
    write = Path.write_bytes

    def fill_up(path, content):
        write(path, content[:1000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(OSError, match="No space"):
        pumps_post.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert bm.load(tmp_path / "fit.nc").loglik == pumps_mle.loglik


def test_damaged_foreign_and_newer_files_get_clear_errors(pumps_post, tmp_path):
    pumps_post.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for content in (
        b"",
        b"time,status\n",
        whole[:100],
        whole[: len(whole) // 2],
        whole[:-9],
        bytes(pumps_post.idata.to_netcdf(engine="h5netcdf")),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole bayesmask fit"):
            bm.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["bayesmask/draws"][0, 0, 0] += 1
    with pytest.raises(ValueError, match="damaged"):
        bm.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesmask_format"] = 99
    with pytest.raises(ValueError, match=r"format 99.*Upgrade bayesmask"):
        bm.load(path)
