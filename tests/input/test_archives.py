"""A zip is read if it holds one table, whatever documents are beside it."""

import io
import json
import zipfile

import pytest

from detector.errors import InputError

TABLE = "time,lat,lon\n2021-03-04T05:06:07Z,41.81,-87.61\n2021-03-15T16:17:18Z,41.82,-87.62\n"
PROSE = "Version 2.1 of 2021-03-04, under CC BY 4.0, is given as it is, with no warranty. Call 5551234567.\n"
DICTIONARY = "field,description,example\ntime,When it happened,2021-03-04\nlat,Degrees north,41.81\n"


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("table", ["crimes.csv", "export/crimes.txt", "licensed_premises.csv", "notes.csv"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("legal_disclaimer.txt", PROSE),
        ("Aviso legal.txt", PROSE.encode("utf-16")),
        ("COPYING", PROSE * 9),
        ("docs/README.md", "An example:\n" + TABLE * 5),
        ("Terms of use.pdf", b"%PDF-1.4"),
        ("about.html", "<html>About</html>"),
        ("data_dictionary.csv", DICTIONARY),
        ("Codebook.xlsx", zipped({"xl/workbook.xml": ""})),
        ("crimes_metadata.xml", '<?xml version="1.0"?><box west="-87.9401" east="-87.5240"/>'),
        ("datapackage.json", json.dumps({"name": "crimes"})),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_document_is_passed_over_and_named(read, table, name, content):
    catalog = read(zipped({name: content, table: TABLE, "__MACOSX/._x": "", "Thumbs.db": ""}))
    assert [event.latitude for event in catalog.events] == [41.81, 41.82]
    assert catalog.summary().splitlines()[-1] == f"Passed over in the archive: {name!r}"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("2022.csv", TABLE),
        ("2022.txt", TABLE),
        ("2022", TABLE.replace(",", " ").encode("utf-16")),
        ("outcomes.csv", "id,outcome\nA,closed\n"),
        ("titled.txt", PROSE * 50 + TABLE * 3),
        ("other_names.txt", "quando;n;e\n04.03.2021;5123456;412345\n"),
        ("worded.txt", "2021/03/04 05:06 41.81 -87.61 10 km to the north of Alder Creek\n" * 3),
        ("records.txt", json.dumps([{"time": "2021-03-04", "lat": 1, "lon": 2}], indent=1)),
        ("license_violations.csv", TABLE),
        ("crimes_metadata.csv", TABLE),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_second_table_is_never_passed_over(read, name, content):
    with pytest.raises(InputError, match=rf"2 files that may be tables \('crimes.csv', '{name}'\): unpack"):
        read(zipped({"crimes.csv": TABLE, name: content, "disclaimer.txt": PROSE}))


def test_documents_alone_are_no_table(read):
    with pytest.raises(InputError, match=r"holds no table, only 'a\.pdf', 'b\.txt'"):
        read(zipped({"a.pdf": b"%PDF", "b.txt": PROSE}))
