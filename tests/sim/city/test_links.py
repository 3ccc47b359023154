import numpy as np
import pytest

from uavd.errors import InputError
from uavd_sim.city import district
from uavd_sim.city.links import read_city


def save(path, **changes):
    excess = np.zeros((1, 2, 2, 2))
    excess[0, 1] += 4
    excess[0, :, 1] += 10
    excess[0, :, :, 1] += 20
    arrays = {"device_east_north_m": [[3, 4]], "axis_m": [0, 10], "heights_m": [40, 60], "excess_db": excess} | changes
    np.savez(path / "town.npz", **{name: value for name, value in arrays.items() if value is not None})
    return path / "town.npz"


def test_a_file_is_interpolated_along_the_right_axes_and_held_outside(tmp_path):
    city = read_city(save(tmp_path))
    assert (city.name, city.east_m[0], city.north_m[0]) == ("town", 3, 4)
    assert city.excess_at(np.array([[5, 1, 45], [99, -99, 0]]))[:, 0] == pytest.approx([10 + 1 + 1, 20])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"axis_m": None}, "axis_m is missing"),
        ({"axis_m": [10, 0]}, "rising order"),
        ({"heights_m": 40}, "rising order"),
        ({"heights_m": [0, 40]}, "above the ground"),
        ({"axis_m": [0, np.nan]}, "finite"),
        ({"axis_m": ["a", "b"]}, "finite"),
        ({"axis_m": np.array([{}, {}])}, "Python objects"),
        ({"device_east_north_m": [1, 2]}, "one row"),
        ({"excess_db": np.zeros((1, 2, 2))}, r"must be \(1, 2, 2, 2\)"),
        ({"excess_db": np.full((1, 2, 2, 2), 1e9)}, "in dB"),
    ],
)
def test_a_bad_array_is_named(tmp_path, changes, said):
    with pytest.raises(InputError, match=said):
        read_city(save(tmp_path, **changes))


def test_what_is_no_city_file_is_refused(tmp_path):
    path = save(tmp_path)
    path.write_bytes(path.read_bytes()[:200])
    for bad, said in ((path, "not a city file"), (tmp_path / "none", "No such file"), (tmp_path, "directory")):
        with pytest.raises(InputError, match=said):
            read_city(bad)


def test_knife_edge_loss_has_its_textbook_values():
    assert district.knife_edge_db(np.array([-2.0, 0.0, 1.0, 2.4])) == pytest.approx([0, 6, 13.9, 20.6], abs=0.2)


def test_a_wall_casts_a_shadow_on_its_own_side_and_height_clears_it():
    roofs_m = np.zeros((201, 201))
    roofs_m[:, 110:115] = 20  # From 20 m east of the device.
    excess_db = district.trace(roofs_m, 0, 0)
    low, high, middle, west, east = 0, -1, 15, 5, 25
    assert excess_db[low, middle, east] > 20
    assert excess_db[high, middle, east] < 0
    assert excess_db[low, middle, west] < 0


def statistics(city):
    excess = city.excess_db
    local = excess - excess.mean(axis=(1, 2), keepdims=True)
    near, far = (np.corrcoef(local[:, :, :-n].ravel(), local[:, :, n:].ravel())[0, 1] for n in (1, 8))
    return excess.mean(), excess.std(), near, far


def test_a_district_follows_from_its_seed():
    one, again, other = (district.generate(seed, count=3) for seed in (1, 1, 2))
    assert np.array_equal(one.excess_db, again.excess_db)
    assert not np.array_equal(one.east_m, other.east_m)


def test_a_district_is_about_as_hard_as_a_ray_traced_old_town(shared):
    ours, traced = statistics(district.generate(1)), statistics(read_city(shared / "cities" / "munich.npz"))
    assert np.all(np.abs(np.log2(np.divide(ours, traced))) < 1)
