"""No device is lost or invented without a word: headers, quotes and the choice of the id."""

import json

import pytest

from tests.files.writers import NODES, PLACES, kml, lines
from uavd.errors import InputError

BY_NUMBER = "id=1,latitude=2,longitude=3"
BODY = lines("", "node-{n},{0},{1}")
CLEAN = "id,lat,lon\n" + BODY


@pytest.mark.parametrize(
    ("text", "columns", "ids"),
    [
        (BODY, BY_NUMBER, NODES),
        ("Survey of May\n\n" + BODY, BY_NUMBER, NODES),
        ("P,Q,R\n" + BODY, BY_NUMBER, NODES),
        ("Survey,of May\nP,Q,R\n" + BODY, BY_NUMBER, NODES),
        ("0,1,2\n" + BODY, "id=0,latitude=1,longitude=2", NODES),
        (BODY.replace(",", ";").replace(".", ","), BY_NUMBER, NODES),
        (lines("", "n{n};{0};{1}").replace(".", ","), BY_NUMBER, ["n1", "n2", "n3", "n4"]),
        (BODY.replace(",", "\t"), BY_NUMBER, NODES),
        (BODY.replace(",", " "), BY_NUMBER, NODES),
        (lines("", "{n},{0},{1}"), BY_NUMBER, "1234"),
        (lines("P,Q,R", "{n},{0},{1}"), BY_NUMBER, "1234"),
        (lines("", "node-{n},{0},{1},sensor,north"), BY_NUMBER, NODES),
        (BODY.replace("0.1195", "0.1195,by the gate"), BY_NUMBER, NODES),
        (lines("", 'node-{n},"{0}, {1}"'), "id=1,location=2", NODES),
        (lines("", "POINT({1} {0}),node-{n}"), "id=2", NODES),
    ],
)
def test_a_first_row_is_a_header_only_if_it_is_not_data(read, holds, text, columns, ids):
    file = read(text, columns)
    holds(file, ids)
    assert file.warnings == ()


@pytest.mark.parametrize("first", ["node-0,,,x", "node-0,n/a,n/a", "node-0,unknown,unknown", "node-0,52.2,?"])
def test_a_bad_first_row_is_named_and_not_taken_for_the_header(read, holds, first):
    file = read(f"{first}\n{BODY}", BY_NUMBER)
    holds(file)
    assert "row 1 ('node-0') is left out" in file.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("node-0,52.2,0.1\n" + CLEAN, "row 1 looks like a device"),
        (CLEAN + "# 5,52.2,0.1\n", "row 6 looks like a device"),
    ],
)
def test_a_row_that_is_passed_over_is_named_if_it_looks_like_a_device(read, holds, text, words):
    file = read(text)
    holds(file)
    assert words in file.warnings[0]


@pytest.mark.parametrize("header", ["id,lat,lon", 'id","lat","lon', '"id","lat","lon"'])
@pytest.mark.parametrize("row", ['node-{n}","{0}","{1}', 'node-{n}","{0}","{1}"', 'node-{n}",{0},"{1}'])
def test_lines_that_lost_their_outer_quotes(read, holds, header, row):
    file = read(lines(header, row))
    holds(file)
    assert file.warnings == ()


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(read):
    text = lines("id,lat,lon,note", "node-{n},{0},{1},n{n}").replace("n1", '"big').replace("n4", 'pipe 6"')
    file = read(text)
    assert [device.id for device in file.devices] == NODES[1:]
    assert "row 2 ('node-1') is left out: it has a quote that is never closed" in file.warnings[0]


def test_a_cell_of_several_lines_is_one_cell(read, holds):
    holds(read(lines("id,lat,lon,address", 'node-{n},{0},{1},"Mill Lane,\nCambridge, UK, CB1, {n}"')))


@pytest.mark.parametrize(
    ("header", "row", "ids"),
    [
        ("name,Asset ID,lat,lon", "probe,node-{n},{0},{1}", NODES),
        ("name,Serial,lat,lon", "probe,node-{n},{0},{1}", NODES),
        ("id,DevEUI,lat,lon", "7,node-{n},{0},{1}", NODES),
        ("id,name,lat,lon", "0,node-{n},{0},{1}", NODES),
        ("device_id,DevEUI,lat,lon", "probe,node-{n},{0},{1}", NODES),
        ("name,OBJECTID,METER_ID,lat,lon", "probe,{n},node-{n},{0},{1}", NODES),
        ("ZoneID,BayID,lat,lon", "7,node-{n},{0},{1}", NODES),
        ("ZoneID,Serial,lat,lon", "7,node-{n},{0},{1}", NODES),
        ("name,height,Asset,lat,lon", "probe,1{n},node-{n},{0},{1}", NODES),
        ("name,IMEI,lat,lon", "probe,{n},{0},{1}", "1234"),
        ("#,name,lat,lon", "{n},probe,{0},{1}", "1234"),
        ("Station,name,lat,lon", "{n},probe,{0},{1}", "1234"),
        ("Название,Широта,Долгота", "node-{n},{0},{1}", NODES),
    ],
)
def test_a_column_with_repeats_is_no_id_while_a_unique_one_is_there(read, holds, header, row, ids):
    file = read(lines(header, row))
    holds(file, ids)
    assert "ids are taken from column" in file.warnings[0]


@pytest.mark.parametrize("cell", ["1{n}", "2.{n}", "2024-01-0{n}", "10:0{n}", "by gate {n}"])
def test_a_measurement_or_a_remark_is_no_id_even_if_it_is_unique(read, cell):
    file = read(lines("name,other,lat,lon", f"probe,{cell},{{0}},{{1}}"))
    assert [device.id for device in file.devices] == ["probe"]
    assert "id=row" in file.warnings[0]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (lines("lat,lon", "{0},{1}"), "2345"),
        (kml(lines("", "<Placemark><Point><coordinates>{1},{0}</coordinates></Point></Placemark>")), "1234"),
    ],
)
def test_devices_without_ids_are_numbered_only_if_the_user_says_so(read, holds, text, ids):
    with pytest.raises(InputError, match="id=row"):
        read(text)
    holds(read(text, "id=row"), ids)


def test_a_column_that_is_called_row_is_not_replaced_by_numbers(read, holds):
    holds(read(lines("Row,lat,lon", "node-{n},{0},{1}"), "id=row"))


@pytest.mark.parametrize("wrapper", ["%s", '{"devices": %s}'])
def test_an_object_whose_keys_are_the_ids(read, holds, wrapper):
    devices = {id: {"lat": lat, "lon": lon} for id, (lat, lon) in zip(NODES, PLACES, strict=True)}
    holds(read(wrapper % json.dumps(devices)))


def test_metres_far_from_the_origin_may_be_a_small_country_s_grid(read):
    assert "48 km away; if they are projected" in read("id,easting,northing\na,28010.5,38710.2\n").warnings[0]
    assert read("id,easting,northing\na,2801.5,3871.2\n").warnings == ()


def test_a_column_that_only_the_last_rows_of_a_long_file_fill_is_read(read):
    text = "id,lat,lon,activation\n" + "".join(f"{n},1,2,{'n/a' if n < 4400 else 'OTAA'}\n" for n in range(4500))
    assert len(read(text).devices) == 4500


def test_two_sensors_on_one_pole_stay_two(read):
    file = read("Location_ID,Name,lat,lon\n1,Market,52.2,0.1\n2,Market,52.2,0.1\n")
    assert [device.id for device in file.devices] == ["1", "2"]


def test_a_unique_name_stays_the_id(read, holds):
    holds(read(lines("Location_ID,name,lat,lon", "{n},node-{n},{0},{1}")))
    holds(read(lines("", '{{"ids": {{"device_id": "d{n}"}}, "name": "node-{n}", "lat": {0}, "lon": {1}}}')))


def test_a_log_of_readings_does_not_make_a_device_of_each(read, holds):
    row = "node-{n},%s{n},{0},{1}"
    file = read(lines("sensor_id,reading_id,lat,lon", row % "a") + lines("", row % "b"))
    holds(file)
    assert file.reading.startswith("4 devices from 8 rows of CSV (4 listed twice)")


def test_the_user_s_choice_of_id_holds_and_its_repeats_are_named(read):
    file = read(lines("name,Serial,lat,lon", "probe,{n},{0},{1}"), "id=name")
    assert (len(file.devices), len(file.warnings)) == (1, 3)


def test_one_dev_eui_in_two_letter_cases_is_one_device_but_other_ids_are_not(read):
    file = read("id,lat,lon\n70B3D5000000A001,1,2\n70b3d5000000a001,1,2\nPump,1,2\npump,1,2\n")
    assert [device.id for device in file.devices] == ["70B3D5000000A001", "Pump", "pump"]
    assert "row 3 ('70b3d5000000a001') is left out: row 2 already has the same DevEUI" in file.warnings[0]


def test_a_name_that_cannot_be_a_topic_keeps_its_row(read, holds):
    names = ["barn/north", "#2", "A+B 5%", "👩\u200d🌾"]
    file = read("id,lat,lon\n" + "".join(f"{n},{a},{b}\n" for n, (a, b) in zip(names, PLACES, strict=True)))
    holds(file, ["barn%2Fnorth", "%232", "A%2BB 5%25", "👩%E2%80%8D🌾"])
    assert "'barn/north' has the id 'barn%2Fnorth'" in file.warnings[0]


@pytest.mark.parametrize("mark", ["#N/A", "#REF!", "n/a"])
def test_a_spreadsheet_s_error_is_not_a_device(read, holds, mark):
    file = read(f"{CLEAN}{mark},52.2,0.1\n")
    holds(file)
    assert "missing value" in file.warnings[0]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Activation", "2024-01-05"),
        ("Activation", "12 Mar 2021"),
        ("Activation", "2021"),
        ("Activity", "high"),
        ("Channel", "EU868"),
        ("Channel", "868.1"),
        ("Battery capacity", "2400 mAh"),
    ],
)
def test_a_column_with_a_field_s_name_and_another_meaning_is_ignored(read, holds, name, cell):
    text = lines(f"id,lat,lon,{name}", "node-{n},{0},{1}," + cell)
    holds(read(text))
    assert f"column {name!r} is ignored" in read(text).warnings[0]
    with pytest.raises(InputError, match="no device is usable"):
        read(text, f"{name}={name}")
