"""Telling a user's code from a library's, wherever that is installed."""

import numpy as np
import pytest

from montecarlo.planning import source
from sweeps.study import Study


def test_numpy_outside_the_usual_folders_is_no_part_of_the_model(monkeypatch):
    def model(x=1.0):
        return {"y": np.median([x, 2.0])}

    study = Study.load({"model": model})
    usual = source.source_digests(study)
    monkeypatch.setattr(source, "_standard_folders", lambda: ("<frozen",))
    assert source.is_installed("numpy.ma.core", np.ma.core.__file__)
    assert source.source_digests(study) == usual


@pytest.mark.parametrize(
    ("files", "is_library"),
    [
        ({"other_name-1.dist-info/RECORD": "lib/__init__.py,,"}, True),
        ({"other_name-1.egg-info/top_level.txt": "lib"}, True),
        ({"lib.egg-info/top_level.txt": "lib", "pyproject.toml": ""}, False),
        ({"neighbour-1.dist-info/RECORD": "neighbour.py,,"}, False),
    ],
)
def test_a_library_is_known_by_the_metadata_beside_it(tmp_path, files, is_library):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (next(tmp_path.glob("*-info")) / "PKG-INFO").write_text("Name: some-name")
    assert source.is_installed("lib.part", str(tmp_path / "lib" / "part.py")) == is_library
