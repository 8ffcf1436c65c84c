"""Real files, read with no options. The expected values were read off the files."""

import pytest

from detector.events import Plane
from detector.units import DAY, format_time
from stream_app import catalogs

# name: events, non-earthquakes, unusable rows, and the latest event's time, position, magnitude and depth
FILES = {
    "calfire_dins.csv": (300, 0, 0, "2025-01-07T08:02:01.000Z", 34.04417, -118.57182, None, None),
    "emsc_websocket.jsonl": (4, 0, 0, "2026-10-12T09:48:17.390Z", 50.0992, 19.3557, 2.4, 0),
    "fdsn_text_obspy.txt": (2, 0, 0, "2012-04-11T08:38:37.000Z", 2.2376, 93.0144, 8.6, 26.3),
    "fdsn_text_sed.txt": (21, 0, 0, "2014-08-28T17:49:19.576Z", 45.637354, 10.663207, 4.1, 3.6),
    "firms_viirs_7d.csv": (500, 0, 0, "2025-10-29T09:20:00.000Z", 17.93688, -102.21758, None, None),
    "geonet_quakesearch.csv": (300, 0, 0, "2004-03-31T23:52:17.737Z", -37.14639, 177.04237, 4.312, 203.9742),
    "ingv_campi_flegrei.csv": (197, 0, 103, "2024-02-03T10:05:37.009Z", 40.833333, 14.132, 0.7, 2.11),
    "jma_csep_semicolon.csv": (100, 0, 0, "1940-08-23T01:24:17.210Z", 17.7967, 113.2073, 6.267, 0),
    "jma_hypocenter_96col.txt": (9, 0, 0, "2023-05-05T05:42:04.100Z", 37.539, 137.3045, 6.5, 12.14),
    "quakeml_emsc.xml": (3, 0, 0, "2012-04-04T14:21:42.300Z", 41.818, 79.689, 4.4, 1),
    "quakeml_sed.xml": (4, 0, 0, "2021-12-30T07:43:14.682Z", 46.051445, 7.388025, 2.510115, 1.181641),
    "scedc_2016.catalog": (294, 6, 0, "2016-01-11T12:09:17.500Z", 33.525, -116.466, 0.77, 8),
    "usgs_all_day_2014.csv": (133, 0, 0, "2014-11-02T17:17:02.760Z", -61.5594, 153.7334, 5.2, 10),
    "usgs_query_bom_2024.csv": (100, 0, 0, "2024-05-16T06:31:36.891Z", -3.8229, 151.5088, 5.4, 10),
    "usgs_summary_all_week.geojson": (
        2071,
        53,
        0,
        "2023-08-04T02:52:13.180Z",
        38.506,
        -122.73016,
        1.32,
        3.84,
    ),
    "zmap_decimal_year.txt": (2, 0, 0, "2012-04-04T14:21:42.000Z", 41.822, 79.684, 5.1, 1),
}


@pytest.mark.parametrize("name", FILES)
def test_file(shared, name):
    catalog = catalogs.read(shared / "formats" / name)
    last = catalog.events[-1]
    counts = len(catalog.events), catalog.non_earthquakes.total(), len(catalog.unusable)
    assert (*counts, format_time(last.time), *last[1:5]) == pytest.approx(FILES[name], abs=1e-5)


def test_the_usgs_quakeml_holds_two_blasts(shared):
    path = shared / "formats/quakeml_usgs.xml"
    assert catalogs.read(path).non_earthquakes == {"quarry blast": 2}
    first, second = catalogs.read(path, all_types=True).events
    assert (first.id, first.mag, first.depth, second.id) == ("ci37285320", 1.54, 0.01, "uw60916552")


def test_jma_signs_and_magnitudes_below_zero(shared):
    events = catalogs.read(shared / "formats/jma_hypocenter_96col.txt").events
    assert [event.mag for event in events] == [7.3, 0.3, 1.2, -0.6, -1.0, 7.1, 5.6, 6.8, 6.5]
    assert [event.depth for event in events] == [0, 50, 26.45, 34.27, 31.72, 105, 131, 10, 12.14]
    assert events[6][1:3] == pytest.approx((-30.2115, -178.6615))


def test_the_planar_file_needs_its_units(shared):
    path = shared / "formats/planar_fmd_cumbria.csv"
    with pytest.raises(ValueError, match="--xy-unit m --time-unit d"):
        catalogs.read(path)
    catalog = catalogs.read(path, xy_unit="m", time_unit="d")
    assert (len(catalog.events), catalog.plane) == (648, Plane(0.001, DAY))
    assert catalog.events[0][:3] == (28 * DAY, 557590, 350850)
