"""Damage is found, never read as numbers, and repaired by the next run."""

import contextlib
import json
import random
import shutil

import pytest
import xarray as xr
import zarr

import montecarlo
from montecarlo.store import reading
from montecarlo.store.location import locate
from montecarlo.store.reader import StoreReader
from support.stores import files, fill, frozen, run, study


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


def delete(path):
    path.unlink()


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    with contextlib.chdir(folder):
        fill(study(), folder / "s.zarr")
    return folder / "s.zarr"


@pytest.fixture
def store(intact, cli, tmp_path, monkeypatch):
    """A copy to damage. A store records its study's folder, so that stays the working one."""
    monkeypatch.chdir(intact.parent)
    return shutil.copytree(intact, tmp_path / "s.zarr")


@pytest.mark.parametrize(
    ("key", "damage", "draws"),
    [
        ("wave/c.1.0", truncate, 5),
        ("wave/c.1.0", flip, 5),
        ("wave/c.1.0", delete, 5),
        ("y/c.3", delete, 1),
        ("status/c.2", flip, 5),
        ("status/c.2", delete, 5),
        ("a/c.0", flip, 0),
        ("draw/c.0", delete, 0),
        ("place/c.0", truncate, 0),
        ("baseline/y/c.0", flip, 0),
        ("y/zarr.json", truncate, 0),
        ("a/zarr.json", delete, 0),
        ("baseline/zarr.json", delete, 0),
    ],
)
def test_damage_is_found_refused_and_repaired(cli, store, key, damage, draws):
    before = files(store)
    damage(store / key)
    found = cli("status", store, "--verify")
    assert found.code == 1
    assert [line for line in found.out.splitlines() if "Damaged" in line] == [
        f"Damaged or missing: {key}"
    ]
    with pytest.raises(montecarlo.InputError, match=r"is damaged.*Run its study again"):
        montecarlo.open(store, baseline=key.startswith("baseline")).load()

    with pytest.warns(UserWarning, match="repairing 1 damaged"):
        solved = fill(study(), store)
    assert len(solved) == draws
    assert files(store) == before
    assert cli("status", store, "--verify").code == 0


def test_a_lost_chunk_is_refused_by_zarrs_synchronous_route_too(store):
    (store / "y" / "c.1").unlink()
    location = locate(store)
    checked = reading._CheckedStore(location, reading._Snapshot(StoreReader(location)))
    assert checked.get_sync("y/c.0").to_bytes() == (store / "y" / "c.0").read_bytes()
    with pytest.raises(montecarlo.InputError, match=r"y/c\.1 is missing"):
        checked.get_sync("y/c.1")


def test_a_whole_array_that_is_lost_is_solved_again(store):
    before = files(store)
    shutil.rmtree(store / "wave")
    with pytest.warns(UserWarning, match="repairing 5 damaged"):
        fill(study(), store)
    assert files(store) == before


def test_a_pending_batch_is_no_damage_and_reads_as_nan(cli, store):
    stored = StoreReader(locate(store))
    (store / "status" / "c.1").write_bytes(stored.status_array.encode(stored.status_array.blank(5)))
    (store / "y" / "c.1").unlink()
    status = cli("status", store, "--verify")
    assert status.code == 1
    assert "11 of 16 done" in status.out
    assert "every file is intact" in status.out
    assert montecarlo.open(store)["y"][5:10].isnull().all()


@pytest.mark.parametrize("key", ["zarr.json", "status/zarr.json"])
@pytest.mark.parametrize("damage", [truncate, delete])
def test_a_store_that_cannot_be_repaired_is_left_as_it_is(store, key, damage):
    damage(store / key)
    before = files(store)
    with pytest.raises(montecarlo.InputError, match=r"is damaged|not a store"):
        fill(study(), store)
    assert files(store) == before


def damage_in(store):
    """What `--verify` lists, or its refusal."""
    try:
        return StoreReader(locate(store)).find_damage()
    except montecarlo.InputError as error:
        return [str(error)]


@pytest.mark.slow
def test_any_flipped_bit_of_any_metadata_is_found(store):
    rng = random.Random(0)
    for key in [key for key in files(store) if key.endswith("zarr.json")]:
        content = (store / key).read_bytes()
        for _ in range(150 if key == "zarr.json" else 15):
            flipped = bytearray(content)
            place = rng.randrange(len(content))
            flipped[place] ^= 1 << rng.randrange(8)
            (store / key).write_bytes(flipped)
            assert damage_in(store), (key, flipped[max(0, place - 20) : place + 20])
        (store / key).write_bytes(content)
    assert not damage_in(store)


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("wave/zarr.json", "        5,", "        4,"),
        ("wave/zarr.json", '"m"', '"l"'),
        ("y/zarr.json", "    16\n", "    12\n"),
        ("status/zarr.json", "    16\n", "    17\n"),
        ("status/zarr.json", "explosive", "explosivd"),
        ("zarr.json", '"title": "study"', '"title": "stuey"'),
        ("baseline/zarr.json", '"title": "study"', '"title": "stuey"'),
    ],
)
def test_altered_metadata_are_named_and_repaired(cli, store, key, old, new):
    before = files(store)
    (store / key).write_text(before[key].decode().replace(old, new))
    assert f"Damaged or missing: {key}\n" in cli("status", store, "--verify").out
    with pytest.warns(UserWarning, match="repairing 1 damaged"):
        assert not fill(study(), store)
    assert files(store) == before


def test_an_older_store_is_checked_against_its_baseline(tmp_path):
    store, content = frozen("version-1", tmp_path)
    whole = montecarlo.open(store).load()
    for key, change in [
        ("y", lambda found: found["chunk_grid"]["configuration"].update(chunk_shape=[5])),
        ("pair", lambda found: found["attributes"].update(long_name="pais")),
    ]:
        found = json.loads((store / key / "zarr.json").read_text())
        change(found)
        (store / key / "zarr.json").write_text(json.dumps(found))
        assert f"{key}/zarr.json" in damage_in(store)
    with pytest.raises(montecarlo.InputError, match="is damaged"):
        montecarlo.open(store)
    with pytest.warns(UserWarning, match="repairing"):
        xr.testing.assert_equal(run(content, store)[0], whole)
    assert not damage_in(store)


def test_an_attribute_that_a_user_adds_is_no_damage(store):
    zarr.open_group(store).attrs["referee"] = "asked for this"
    assert not damage_in(store)
