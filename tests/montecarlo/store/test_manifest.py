"""Stores on disks that ignore case, or reserve names."""

import shutil
import sys
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import montecarlo
from montecarlo.store.location import Folder
from montecarlo.store.manifest import fold_case, portable_folders
from support.stores import files, fill, frozen, run, study


def twins(r=0.5, R=0.5):
    along = {name: xr.DataArray([r, R], {name: [name + "1", name + "2"]}) for name in "kK"}
    return {"sd_r": r, "sd_R": 10 * R, "Status": 3.0, "aux": along["k"], "été": along["K"]}


def content(n=4):
    return study(n=n, model=twins, vary={name: {"low": 0.0, "high": 1.0} for name in "rR"})


def apart(name):
    return unicodedata.normalize("NFD", name)


def copy_as_a_mac_would(store, target):
    """Names that differ in case fall together, and accents are kept apart from their letters."""
    spellings = {}
    for path in sorted(path for path in store.rglob("*") if path.is_file()):
        place = target
        for part in path.relative_to(store).parts:
            place /= spellings.setdefault((place, fold_case(part)), apart(part))
        place.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, place)
    return target


def test_no_two_folders_are_alike_whatever_the_names():
    random = np.random.default_rng(0)
    pieces = ["r", "R", "ß", "ss", "é", "e\u0301", "__2", "con", "NUL", "Run", " ", "x" * 70]
    for _ in range(200):
        names = list({"".join(random.choice(pieces, random.integers(1, 3))) for _ in range(30)})
        moved = portable_folders(names)
        folders = [fold_case(moved.get(name, name)) for name in names]
        assert len({*folders, "run", "con", "nul"}) == len(names) + 3
        assert all(len(folder) < 100 and not folder.endswith(" ") for folder in folders)


def test_names_that_differ_in_case_survive_a_copy_and_show_as_they_are(tmp_path, monkeypatch):
    store = tmp_path / "s.zarr"
    fill(content(), store)
    found, solved = run(content(8), store)
    assert len(solved) == 16
    assert list(found) == ["r", "R", "status", "sd_r", "sd_R", "Status", "aux", "été"]
    np.testing.assert_array_equal(found["sd_R"], 10 * found["R"])
    np.testing.assert_array_equal(found["été"].sel(K="K1"), found["r"])
    assert montecarlo.open(store, baseline=True)["sd_R"].item() == 5
    copy = copy_as_a_mac_would(store, tmp_path / "copy.zarr")
    read = Folder._read  # a Mac finds a file under either spelling
    monkeypatch.setattr(Folder, "_read", lambda self, path: read(self, Path(apart(str(path)))))
    xr.testing.assert_identical(montecarlo.open(copy), found)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a disk that tells r from R")
def test_an_older_store_with_such_names_resumes_unless_they_fell_together(tmp_path):
    store, pilot = frozen("version-1-pilot", tmp_path)
    copy = copy_as_a_mac_would(store, tmp_path / "copy.zarr")
    for use in (montecarlo.open, lambda place: fill(pilot, place)):
        with pytest.raises(montecarlo.InputError, match="r and R have overwritten each other"):
            use(copy)
    assert not fill(pilot, store)
    for n, new in [(5, 4), (512, 2028)]:  # in place, and then rewritten
        larger = pilot | {"design": {"method": "sobol", "n": n}}
        with warnings.catch_warnings(action="ignore"):  # of other versions, and of an n of 5
            extended, solved = run(larger, store)
            xr.testing.assert_equal(extended, run(larger, tmp_path / str(n))[0])
        assert len(solved) == new
    assert files(store).keys() == files(tmp_path / "512").keys()
