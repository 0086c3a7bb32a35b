import shutil
import threading

import pytest
import xarray as xr
from samples import sample_cube
from stores import assert_holds, long_cube, shrink_chunks, with_values

from popcube import InputError
from popcube.store import cubes
from popcube.store.cubes import open_cube, save_cube


@pytest.fixture(params=["loose", "sharded"])
def store(request, monkeypatch, tmp_path):
    shrink_chunks(monkeypatch, sharded=request.param == "sharded")
    save_cube(long_cube(), tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def flip(file, position):
    content = bytearray(file.read_bytes())
    content[position] ^= 1
    file.write_bytes(content)


FAULTS = {
    "removed": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "four zeros": lambda file: file.write_bytes(bytes(4)),  # the checksum of nothing is 0
    "a bit of data": lambda file: flip(file, 20),
    "a bit at the end": lambda file: flip(file, -6),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_chunk_is_named_and_the_rest_stay_readable(store, fault):
    FAULTS[fault](store / "population/c/0/0/0/0")
    population = open_cube(store)["population"]
    for read in (population, population.isel(area=0, year=0)):
        with pytest.raises(InputError, match=r"cube\.zarr, population/c/0/0/0/0: the chunk is"):
            read.compute()
    xr.testing.assert_identical(population[16:].compute(), long_cube()["population"][16:])


@pytest.mark.parametrize("fault", ["removed", "a bit at the end"])
@pytest.mark.parametrize("name", ["area", "parent", "year", "date", "age_start"])
def test_a_faulty_coordinate_is_named(tmp_path, name, fault):
    save_cube(long_cube(), tmp_path / "cube.zarr")
    FAULTS[fault](tmp_path / "cube.zarr" / name / "c/0")
    with pytest.raises(InputError, match=rf"cube\.zarr, {name}/c/0: the chunk is"):
        open_cube(tmp_path / "cube.zarr")


def test_plain_xarray_shows_a_lost_chunk_as_minus_one(store):
    (store / "population/c/0/0/0/0").unlink()
    assert xr.open_zarr(store)["population"][0, 0, 0, 0] == -1


def test_a_damaged_root_is_named(store):
    (store / "zarr.json").write_bytes((store / "zarr.json").read_bytes()[:500])
    with pytest.raises(InputError, match=r"zarr\.json is damaged"):
        open_cube(store)


def test_a_replaced_store_gives_no_mixed_answer(store):
    opened = open_cube(store)
    save_cube(long_cube(), store)
    xr.testing.assert_identical(opened.compute(), long_cube())
    save_cube(long_cube(seed=1), store)
    with pytest.raises(InputError, match="replaced or removed after it was opened"):
        opened.compute()
    assert_holds(store, long_cube(seed=1))
    assert open_cube(store)["population"].data.name != opened["population"].data.name
    shutil.rmtree(store)
    with pytest.raises(InputError, match="replaced or removed after it was opened"):
        opened.compute()


def test_a_reader_beside_a_busy_writer_sees_one_version_or_an_error(store):
    base = long_cube()

    def version(number):
        return with_values(base, base["population"].values * 0 + number).assign_attrs(n=number)

    save_cube(version(0), store)
    writer = threading.Thread(target=lambda: [save_cube(version(n), store) for n in range(1, 12)])
    writer.start()
    while writer.is_alive():
        try:
            cube = open_cube(store).compute()
        except InputError as error:
            assert "replaced or removed" in str(error)
        else:
            assert (cube["population"] == cube.attrs["n"]).all()
    assert_holds(store, version(11))


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_a_fault_of_the_program_is_not_blamed_on_the_store(store, monkeypatch, kind):
    def broken(*_, **__):
        raise kind("a fault of the program")

    monkeypatch.setattr("popcube.store.reader._loaded", broken)
    with pytest.raises(kind, match="a fault of the program") as raised:
        open_cube(store)
    assert not isinstance(raised.value, InputError)


def test_a_damaged_description_of_an_array_is_named(store):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"chunk_grid"', '"chunk_grit"'))
    with pytest.raises(InputError, match=r"zarr\.json is damaged"):
        open_cube(store)


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_a_store_without_consolidated_metadata_opens(tmp_path):
    long_cube().to_zarr(tmp_path / "cube.zarr", consolidated=False, write_empty_chunks=True)
    assert_holds(tmp_path / "cube.zarr", long_cube())


@pytest.mark.parametrize("all_years", [False, True])
def test_a_cube_opened_as_it_is_saved_equals_one_opened_later(tmp_path, all_years):
    cube = sample_cube(areas=2000, years=range(2020, 2030))
    opened = cubes.save_and_open(cube, tmp_path / "a.zarr", all_years=all_years)
    assert opened["population"].chunksizes["year"] == ((10,) if all_years else (4, 4, 2))
    assert opened.identical(cubes.open_cube(tmp_path / "a.zarr"))


def test_a_store_replaced_between_saving_and_opening_has_its_own_labels(tmp_path, monkeypatch):
    ours, save = sample_cube(), cubes._save
    theirs = ours.isel(area=slice(None, None, -1))

    def overtaken(cube, path, *more):
        checksum = save(cube, path, *more)
        save(theirs, path)
        return checksum

    monkeypatch.setattr(cubes, "_save", overtaken)
    opened = cubes.save_and_open(ours, tmp_path / "a.zarr")
    assert opened["population"].equals(theirs["population"])
