"""Workbooks, Parquet, GIS layers, SaTScan's files and bulletins; formats that are only named; and limits."""

import gzip
import io
import json
import random
import sqlite3
import sys
import tarfile
import zipfile
from datetime import UTC, date, datetime, time

import numpy as np
import openpyxl
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pyogrio.raw
import pyproj
import pytest
import shapely

from detector.catalogs import catalog as catalog_module
from detector.catalogs import limits
from detector.errors import InputError, UsageError
from detector.units import DAY, format_time
from stream_app import catalogs
from stream_app.cli import main

MOMENTS = [datetime(2021, 3, 4, 5, 6, 7), datetime(2021, 3, 15, 16, 17, 18)]
LATS, LONS = [41.81, 41.82], [-87.61, -87.62]
MEANT = [(1614834367000, 41.81, -87.61), (1615825038000, 41.82, -87.62)]
UTM = pyproj.Transformer.from_crs(4326, 32616, always_xy=True).transform(LONS, LATS)


def places(catalog):
    return [(event.time, round(event.latitude, 6), round(event.longitude, 6)) for event in catalog.events]


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


CASES = [["Date", "Time", "Lat", "Lon", "ID"]] + [
    [moment.date(), moment.time(), lat, lon, 10**12 + n]
    for n, (moment, lat, lon) in enumerate(zip(MOMENTS, LATS, LONS, strict=True))
]


def test_a_workbook(read):
    rows = [[], ["Fires, 2021"], [], *CASES, [date(2021, 4, 1), time(1), None, None, "a\nb"]]
    catalog = read(workbook(Notes=[["Made by the fire department"]], Fires=[[None, *row] for row in rows]))
    assert (places(catalog), catalog.events[1].id) == (MEANT, "1000000000001")
    assert catalog.unusable[0].where.endswith("sheet 'Fires', row 7")


def test_sheets_are_chosen(read):
    content = workbook(March=CASES[:2], April=CASES[::2])
    with pytest.raises(InputError, match=r"'March', 'April' may each be a catalog.*--sheet"):
        read(content)
    assert places(read(content, sheet="April")) == MEANT[1:]
    assert places(read(content, sheet="March,April")) == MEANT
    with pytest.raises(UsageError, match="no sheet 'May'"):
        read(content, sheet="May")


def test_a_stray_cell_far_away(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(buffer)
    with pytest.raises(InputError, match="as far as the cell XFD1048576"):
        read(buffer.getvalue())


@pytest.mark.parametrize("save", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
def test_parquet_and_arrow(read, save):
    moments = pyarrow.array(
        [moment.replace(tzinfo=UTC) for moment in MOMENTS], pyarrow.timestamp("ns", "Asia/Tokyo")
    )
    place = [{"lat": lat, "lon": lon} for lat, lon in zip(LATS, LONS, strict=True)]
    mags = pyarrow.array([2.1, None], pyarrow.float32())
    save(pyarrow.table({"occurred": moments, "place": place, "mag": mags}), buffer := io.BytesIO())
    catalog = read(buffer.getvalue())
    assert (places(catalog), [event.mag for event in catalog.events]) == (MEANT, [2.1, None])
    with pytest.raises(InputError, match="cannot be read"):
        read(buffer.getvalue()[:-20])


def test_geoparquet(read):
    about = {"primary_column": "shape", "columns": {"shape": {"crs": pyproj.CRS(32616).to_json_dict()}}}
    table = pyarrow.table({"time": MOMENTS, "shape": shapely.to_wkb(shapely.points(*UTM))})
    pyarrow.parquet.write_table(
        table.replace_schema_metadata({"geo": json.dumps(about)}), buffer := io.BytesIO()
    )
    assert places(read(buffer.getvalue())) == MEANT


def write_layer(path, shapes=None, kind="Point", **options):
    fields = [
        np.array(MOMENTS, "datetime64[D]"),
        np.array([str(moment.time()) for moment in MOMENTS], object),
    ]
    geometry = shapely.to_wkb(shapely.points(*UTM) if shapes is None else shapes)
    pyogrio.raw.write(
        path, geometry, fields, ["OCC_DATE", "OCC_TIME"], geometry_type=kind, crs="EPSG:32616", **options
    )
    return path


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb"])
def test_gis_layers(tmp_path, suffix):
    assert places(catalogs.read(write_layer(tmp_path / f"fires.{suffix}"))) == MEANT


def test_a_shapefile_s_parts(tmp_path, read):
    path = write_layer(tmp_path / "fires.shp")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for part in tmp_path.glob("fires.*"):
            archive.write(part, f"export/{part.name}")
    assert places(read(buffer.getvalue())) == MEANT
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="--crs"):
        catalogs.read(path)
    assert places(catalogs.read(path, crs="EPSG:32616")) == MEANT
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"\.dbf file"):
        catalogs.read(path)


def test_the_layer_of_points_is_taken(tmp_path):
    path = write_layer(
        tmp_path / "city.gpkg", shapely.buffer(shapely.points(*UTM), 9), "Polygon", layer="wards"
    )
    with pytest.raises(InputError, match="of the type Polygon"):
        catalogs.read(path)
    assert places(catalogs.read(write_layer(path, layer="fires"))) == MEANT


def test_satscan(write):
    cases = write(
        "60601 2 2021/3/4 male\n60601 1 2021/3/4 female\n60602\t1\t2021/03/15\n99999 1 2021/3/16\n", "a.cas"
    )
    with pytest.raises(InputError, match="--coordinates"):
        catalogs.read(cases)
    elsewhere = write("60601 41.81 -87.61\n60602 41.82 -87.62\n", "zips.geo")
    catalog = catalogs.read(elsewhere, cases)
    days = [(time // DAY * DAY, *place) for time, *place in MEANT]
    assert (places(catalog), catalog.interval_days) == ([days[0]] * 3 + [days[1]], 1)
    assert "the place '99999' is not in" in catalog.unusable[0].reason
    write("".join(f"6060{n} {x} {y}\n" for n, x, y in zip((1, 2), *UTM, strict=True)), "a.geo")
    assert places(catalogs.read(cases, crs=32616)) == places(catalog)
    write("[Input]\nCoordinatesType=0\n", "a.prm")
    with pytest.raises(InputError, match="Cartesian"):
        catalogs.read(cases)
    steps = catalogs.read(write("60601 1 28\n", "b"), coordinates=elsewhere, xy_unit="km", time_unit="d")
    assert steps.events[0][:3] == (28 * DAY, -87.61, 41.81)


NORDIC = [
    " 2021  3 4 0506  7.0 L  41.810 -87.610  8.0  TST  5 0.2 1.1LTST                1",
    " 2021  315 1617 18.0 L  41.820 -87.620  8.0  TST  5 0.2 1.2LTST                1",
    " 2021  316 1617 18.0 LE 41.820 -87.620  0.0  TST  5 0.2 1.3LTST                1",
    " 2021 1316 1617 18.0 L  41.820 -87.620  8.0  TST  5 0.2 1.4LTST                1",
]
ACTION = " ACTION:NEW 21- 6- 1 10:00 OP:abc  STATUS:               ID:20210101000000     I"


@pytest.mark.parametrize("between", ["\n", f"\n{ACTION}\n{' ' * 80}\n"], ids=["compact", "full"])
def test_nordic(read, between):
    catalog = read(between.join(NORDIC))
    assert (places(catalog), catalog.events[1][3:5]) == (MEANT, (1.2, 8))
    assert (catalog.non_earthquakes, len(catalog.unusable)) == ({"explosion": 1}, 1)


NDK = """PDEW 2021/03/04 05:06:07.0  41.81  -87.61  10.0 5.1 5.2 INVENTED REGION
C202103040506A   B: 10   20  40 S: 30   40  50 M:  0    0   0 CMT: 1 TRIHD:  1.0
CENTROID:      2.0 0.1  41.91 0.01  -87.71 0.01  12.0  0.5 FREE S-20210601000000
24  1.000 0.010 -0.500 0.010 -0.500 0.010  0.100 0.010  0.100 0.010  0.100 0.010
V10   1.000 80  10  -0.400  5 100  -0.600  5 200   1.000  10 45   90 190 45   90
"""


def test_ndk(read):
    damaged = "".join(NDK.replace("0506A", "0506B").splitlines(keepends=True)[:4])
    catalog = read(damaged + NDK)
    assert (places(catalog), catalog.events[0][3:6]) == (MEANT[:1], (5.27, 10, "C202103040506A"))
    assert catalog.unusable[0].where.endswith("line 1")
    undated = NDK.replace("0506A", "0506B").replace("2021/03/04", "2021/AB/04")
    assert [len(read(text).unusable) for text in (undated + NDK, NDK + undated)] == [1, 1]


def isf_origin(moment, lat, lon, kind, number):
    return f"{moment:%Y/%m/%d %H:%M:%S}.00{lat:22.4f}{lon:10.4f}{8:22.1f}{kind:>41} TST{number:15}"


def test_isf(read):
    origins = (
        "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap"
    )
    lines = ["DATA_TYPE BULLETIN ISF2.1", "Invented", "Event 610000001 Somewhere", origins]
    lines += [
        isf_origin(MOMENTS[0], 41.81, -87.61, "ke", 1),
        " (#PRIME)",
        isf_origin(MOMENTS[0], 40, -80, "ke", 2),
        "",
    ]
    lines += ["Magnitude  Err Nsta Author      OrigID", *(f"mb     4.{n}          TST{n:15}" for n in (2, 1))]
    lines += ["", "Sta     Dist  EvAz Phase        Time", "AAA     0.73  30.0 P        05:06:20.0", ""]
    lines += ["Event 610000002 Somewhere", origins, isf_origin(MOMENTS[1], 41.82, -87.62, "uk", 3), "STOP"]
    catalog = read("\n".join(lines))
    assert places(catalog) == MEANT
    assert [event[3:6] for event in catalog.events] == [(4.1, 8, "610000001"), (None, 8, "610000002")]


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [
        ("obspy", NDK, "obspy"),
        ("pyarrow.ipc", b"PAR1", "parquet"),
        ("pyogrio.errors", b"\0\0\x27\x0a", "gis"),
    ],
    ids=["obspy", "parquet", "gis"],
)
def test_a_missing_extra_is_named(read, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'stscore\[{extra}\]'"):
        read(content)


def tar():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE events (time, lat, lon)")
    return connection.serialize()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tar(), "a tar archive"),
        (database(), "an SQLite database"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (gzip.compress(b"X\n\0\0\0\x03"), "an R data file"),
        (b"\x80\x04\x95", "a Python pickle"),
        ("<kml><Document/></kml>", "it is KML"),
        (bytes(random.Random(0).choices([*range(128, 256), 44, 10], k=3000)), "no table, JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_and_never_quoted(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "\ufffd" not in str(error.value)


HEAD = "time,lat,lon\n2021-03-04,1,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n" * 2_000_000, "is blank"),
        (HEAD + "\n" * 6_000_000, "nearly all of them empty"),
        (HEAD + "nothing of use\n" * 2000, "more than 1,000 rows hold no event"),
        (HEAD + "# a long remark\n" * 2000, "more than 1,000 rows hold no event"),
        (HEAD + "x" * 17 * limits.MIB, "line 3 is longer than"),
    ],
    ids=range(5),
)
def test_a_huge_file_of_nothing_ends_early(read, monkeypatch, content, message):
    monkeypatch.setattr(limits, "WASTED_ROWS", 1000)
    with pytest.raises(InputError, match=message):
        read(gzip.compress(content.encode(), 1))


def test_a_spreadsheet_s_million_empty_rows(read):
    assert len(read(HEAD + ",,\n" * 1_048_574).events) == 1


@pytest.mark.parametrize("command", ["events", "produce"])
def test_running_out_of_memory(write, monkeypatch, capsys, command):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(catalog_module, "read_file", exhaust)
    assert main([command, str(write(HEAD))]) == 1
    assert capsys.readouterr().err.startswith("stscore: out of memory")


@pytest.mark.parametrize(("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "utf-8")])
def test_rows_of_several_lines_across_blocks(read, end, encoding):
    rows = [f'{format_time(n * 1000)},"{n} Cañón St\nChicago, IL\n(41.8, -87.6)"' for n in range(6000)]
    rows[5000] = "2021-03-04,"
    catalog = read("\n".join(["time,location", *rows]).replace("\n", end).encode(encoding))
    assert [event.time for event in catalog.events] == [n * 1000 for n in range(6000) if n != 5000]
    assert [row.where.rpartition(" ")[2] for row in catalog.unusable] == ["15002"]
