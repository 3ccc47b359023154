"""``mast_m`` and ``amsl_m`` in device files."""

import io
import json

import openpyxl
import pytest
import shapely

from uavd.errors import InputError

KML = """<kml><Placemark><name>a</name><ExtendedData><Data name="mast_m"><value>3</value></Data></ExtendedData>
<Point><coordinates>-71.4,44.3,712.5</coordinates></Point></Placemark></kml>"""
GPX = """<gpx><wpt lat="44.3" lon="-71.4"><ele>712.5</ele><name>a</name>
<extensions><mast_m>3</mast_m></extensions></wpt></gpx>"""
POINT = {"type": "Point", "coordinates": [-71.4, 44.3, 712.5]}
GEOJSON = json.dumps({"type": "Feature", "properties": {"id": "a", "mast_m": 3}, "geometry": POINT})
ESRI = json.dumps([{"attributes": {"id": "a", "mast_m": 3}, "geometry": {"x": -71.4, "y": 44.3, "z": 712.5}}])


def heights(file):
    (device,) = file.devices
    assert (device.latitude, device.longitude, file.warnings) == (44.3, -71.4, ())
    return device.mast_m, device.amsl_m


def table(header, cells):
    return f"id,lat,lon,{header}\na,44.3,-71.4,{cells}\n"


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id", "lat", "lon", "mast_m", "amsl_m"])
    book.active.append(["a", 44.3, -71.4, 3, 712.5])
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        table("mast_m,amsl_m", "3,712.5"),
        table("Mast (m),AMSL", "3,712.5"),
        table("Mast height,Altitude AMSL (m)", "300 cm,712.5 m"),
        "id;lat;lon;mast_m;amsl_m\na;44,3;-71,4;3;712,5\n",
        json.dumps([{"id": "a", "lat": 44.3, "lon": -71.4, "mastM": 3, "amsl_m": 712.5}]),
        workbook(),
    ],
    ids=range(6),
)
def test_spellings_and_formats(read, content):
    assert heights(read(content)) == (3, 712.5)


def test_feet_and_thousands(read):
    assert heights(read(table("mast_ft,AMSL (ft)", '10,"2,500"'))) == (3.048, 762)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (table("mast_m,altitude", "3,712.5"), "altitude"),
        (table("mast_m,Elevation", "3,712.5"), "elevation"),
        (table("mast_m,z", "3,712.5"), "z"),
        (GPX, "ele"),
        (KML, "z"),
        (GEOJSON, "z"),
        (ESRI, "Z"),
        ("id,mast_m,WKT\na,3,POINT Z (-71.4 44.3 712.5)\n", "z"),
        ("id,mast_m,WKT\na,3,POINT ZM (-71.4 44.3 712.5 9)\n", "z"),
        ("id,mast_m,WKT\na,3,MULTIPOINT Z ((-71.4 44.3 712.5))\n", "z"),
        (f"id,mast_m,geom\na,3,{shapely.Point(-71.4, 44.3, 712.5).wkb_hex}\n", "z"),
    ],
    ids=range(11),
)
def test_an_altitude_or_a_third_coordinate_counts_only_when_chosen(read, content, column):
    assert heights(read(content)) == (3, None)
    assert heights(read(content, f"amsl_m={column}")) == (3, 712.5)


def test_a_chosen_column_keeps_its_unit_and_a_third_coordinate_may_be_a_mast(read):
    assert heights(read(table("Elevation (ft)", "2500"), "amsl_m=Elevation (ft)")) == (None, 762)
    assert heights(read(GEOJSON, "mast_m=z")) == (712.5, None)


def test_a_plain_mast_may_be_its_number(read):
    file = read(table("Mast", "12"))
    assert file.devices[0].mast_m is None
    assert "if it is mast_m" in file.warnings[0]


def test_faults_are_named(read):
    file = read("id,WKT\na,POINT Z (1 2 3)\nb,POINT (1 2)\nc,POINT M (1 2 3)\nd,POINT Z (1 2 -9999)\n", "amsl_m=z")
    assert [device.id for device in file.devices] == ["a"]
    assert ["has no third coordinate" in line for line in file.warnings] == [True, True, False]
    assert "amsl_m is -9999.0; it must be from -500 to 9000" in file.warnings[2]
    with pytest.raises(InputError, match="no points with a third coordinate"):
        read(table("mast_m", "3"), "amsl_m=z")
    with pytest.raises(InputError, match="amsl_m=z takes the points' third coordinate"):
        read(KML, "amsl_m=altitude")
    with pytest.raises(InputError, match="unit of its third coordinate is in doubt"):
        read("id,WKT\na,POINT Z (1054000 656000 2300)\n", "amsl_m=z", "EPSG:3437")
