"""What is on disk, and who can read it."""

import json
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import montecarlo
from montecarlo.store.arrays import StoredArray, group_metadata, is_intact, stored_type
from montecarlo.store.location import Folder
from support.stores import files, fill, run, study

KINDS = [
    np.array([[0.1, np.nan], [-0.0, np.inf], [1e-310, 3.0]]),
    np.array([-(2**62), 0, 7]),
    np.array([1, 0, 14], dtype=np.int8),
    np.array([True, False, True]),
    np.array(["Côte d'Ivoire", "", "日本"], dtype=object),
]


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


@pytest.mark.parametrize("values", KINDS, ids=stored_type)
def test_zarr_reads_our_files_and_we_read_zarrs(tmp_path, values):
    array = StoredArray("v", ("draw", "k")[: values.ndim], values.shape, 2, stored_type(values), {})
    folder = Folder(str(tmp_path))
    folder.write({"zarr.json": group_metadata({}), array.metadata_key: array.metadata()})
    folder.write({array.key(k): array.encode(values[array.span(k)]) for k in array.chunks})
    theirs = zarr.open_group(tmp_path)["v"]
    np.testing.assert_equal(theirs[...].tolist(), values.tolist())

    theirs[...] = values[::-1]
    decoded = np.concatenate([array.decode(k, folder.read(array.key(k))) for k in array.chunks])
    np.testing.assert_equal(decoded.tolist(), values[::-1].tolist())


def test_every_flipped_bit_and_every_truncation_of_a_chunk_is_seen():
    content = StoredArray("v", ("draw",), (9,), 9, "float64", {}).encode(np.arange(9.0) ** 0.5)
    number = int.from_bytes(content)
    flipped = [(number ^ 1 << bit).to_bytes(len(content)) for bit in range(8 * len(content))]
    assert is_intact(content)
    assert not any(map(is_intact, flipped))
    assert not any(is_intact(content[:length]) for length in range(len(content)))
    assert not is_intact(bytes(len(content)))  # what a power cut may leave


def test_plain_xarray_opens_a_store_without_warnings(tmp_path):
    vary = {"kind": {"values": ["plain", "fancy"]}, "flag": {"values": [True]}}
    vary |= {"count": {"low": 1, "high": 3}, "a": {"values": [0.25, 1.0]}}
    ours, _ = run(study("one-at-a-time", None, vary=vary), tmp_path / "s.zarr")
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "s.zarr", consolidated=False)
        assert plain.chunks["draw"] == (5, 4)
        xr.testing.assert_equal(plain.load(), ours)
    assert list(ours.data_vars) == ["kind", "flag", "count", "a", "status", "y", "wave"]
    assert [plain[name].dtype for name in ("flag", "count", "status")] == [bool, np.int64, np.int8]
    assert plain["varied"].values.tolist()[:2] == ["baseline", "kind"]
    assert "varied" in plain.coords
    assert plain["wave"].attrs == {"long_name": "A wave", "units": "m"}
    assert all("long_name" in variable.attrs for variable in plain.variables.values())


def test_the_same_study_gives_the_same_files(tmp_path):
    fill(study(), tmp_path / "first")
    fill(study(), tmp_path / "second")
    assert files(tmp_path / "first") == files(tmp_path / "second")


def test_an_opened_store_can_be_chunked_pickled_and_saved_again(tmp_path):
    loaded, _ = run(study("morris"), tmp_path / "s.zarr")
    lazy = pickle.loads(pickle.dumps(montecarlo.open(tmp_path / "s.zarr").chunk()))
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), loaded)
    loaded.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    xr.testing.assert_equal(montecarlo.open(tmp_path / "copy.zarr"), loaded)


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered")
def test_a_store_of_format_version_1_opens(cli, tmp_path):
    """Never remake this fixture: it stands for the stores that users already have."""
    store = tmp_path / "v1.zarr"
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), store)
    found = montecarlo.open(store)
    assert found["a"].values.tolist() == [1.0, 1.0, 2.0, 2.0, 3.0, 3.0]
    assert found["kind"].values.tolist() == ["low", "high"] * 3
    np.testing.assert_array_equal(found["y"], [1, 10, 2, 20, np.nan, np.nan])
    np.testing.assert_array_equal(found["pair"].sel(side="right"), [-1, -1, -2, -2, np.nan, np.nan])
    assert montecarlo.open(store, baseline=True)["y"].item() == 0.5
    status = cli("status", store, "--verify")
    assert status.code == 0
    assert "explosive: 2" in status.out
    assert cli("report", store).code == 0


def test_a_later_format_is_refused_with_advice(tmp_path):
    store = tmp_path / "s.zarr"
    fill(study(), store)
    edit_json(store / "zarr.json", lambda root: root["attributes"].update(format_version=2))
    with pytest.raises(montecarlo.InputError, match=r"format version 2.*upgrade"):
        montecarlo.open(store)


@pytest.mark.usefixtures("unrendered")
def test_opening_and_reporting_run_nothing_that_the_store_names(cli):
    Path("m.py").write_text("open('ran', 'w').close()\ndef f(x=0.0):\n    return {'y': x}")
    Path("s.toml").write_text(
        'model = "m.py:f"\nvary.x.values = [1.0, 2.0]\ndesign.method = "grid"'
    )
    cli("run", "s.toml", "--workers", 0, "--no-report")
    Path("ran").unlink()
    modules = set(sys.modules)
    montecarlo.open("s.zarr").load()
    assert [cli("status", "s.zarr", "--verify").code, cli("report", "s.zarr").code] == [0, 0]
    assert not Path("ran").exists()
    assert not [name for name in set(sys.modules) - modules if name.startswith("_user_model")]

    codec = {"name": "numcodecs.pickle", "configuration": {}}
    edit_json(Path("s.zarr/y/zarr.json"), lambda array: array["codecs"].append(codec))
    with pytest.raises(montecarlo.InputError, match=r"names the codec 'numcodecs\.pickle'"):
        montecarlo.open("s.zarr")


@pytest.mark.parametrize("command", ["status", "report"])
def test_what_is_no_store_is_a_message(cli, command):
    Path("empty").mkdir()
    Path("file").write_text("text")
    zarr.create_group("foreign.zarr")
    assert "does not exist" in cli(command, "absent").err
    for place in ("empty", "file", "foreign.zarr"):
        result = cli(command, place)
        assert result.code == 2
        assert "is not a store written by montecarlo" in result.err
