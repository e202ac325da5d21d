import zipfile

import pytest

from jaxsched import InputError
from jaxsched.io.gtfs import feed as limits

STOPS = "stop_id,stop_name,stop_lat,stop_lon\nA,Straße,50,8\nA2,North,50.001,8\nB,Beta,50.1,8\n"
CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\nout,08:00:00,08:00:00,A,1\n"
HEADWAYS = "trip_id,start_time,end_time,headway_secs\n"


def zipped(folder, *prefixes, **extra):
    path = folder.parent / "feed.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for prefix in prefixes or [""]:
            for file in folder.iterdir():
                archive.write(file, prefix + file.name)
        for name, content in extra.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("prefixes", [[""], ["gtfs/"], ["a/b/", ""], ["../"]])
def test_a_zip_gives_what_its_folder_gives(feed, imported, prefixes):
    expected = imported(feed()).scenario
    assert imported(zipped(feed(), *prefixes)).scenario == expected


@pytest.mark.parametrize(
    "content",
    [
        STOPS.encode("utf-8-sig"),
        STOPS.encode("cp1252"),
        STOPS.encode("utf-16"),
        f"\n \r\n{STOPS}".encode("utf-8-sig"),
        STOPS.replace("\n", "\r\n\r\n").encode(),
        STOPS.replace(",", " , ").replace("stop_lat", "Stop_Lat").encode(),
        STOPS.replace("8\n", "8,,\n").encode(),
    ],
)
def test_untidy_tables_read_like_clean_ones(feed, imported, content):
    expected = imported(feed(stops=STOPS)).scenario
    assert expected.trip_named["out"].origin == "Straße"
    assert imported(feed(stops=content)).scenario == expected


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"stops": None}, "the feed has no stops.txt"),
        ({"calendar": None}, "no calendar.txt or calendar_dates.txt"),
        ({"agency": "agency_timezone\nMars/Base"}, "agency.txt, line 2: 'Mars/Base' is not a time"),
        ({"agency": b""}, "agency.txt has no rows"),
        ({"stops": STOPS.replace("stop_lat", "stop_latt")}, "no column 'stop_lat'; did you mean"),
        ({"stops": STOPS.replace(",", ";")}, "stops.txt has no column 'stop_id'"),
        ({"stops": STOPS.replace("50.1", "north")}, "line 4: stop_lat 'north' is not a number"),
        ({"stops": STOPS.replace("50.1", "501")}, "line 4: stop_lat 501 is not between"),
        ({"stops": STOPS.replace("50.1,8", "0,0")}, "line 4: .* 'B', which has no position"),
        ({"stops": "\n" + STOPS.replace("50.1", "x")}, "line 5: stop_lat 'x' is not a number"),
        ({"stops": b"x" * 2**17}, "does not start with a line of column names"),
        ({"stops": STOPS + "B,Other,51,8"}, "line 5: stop_id 'B' is used twice"),
        ({"stops": STOPS + 'C,"open,1,1'}, "stops.txt is not valid CSV"),
        ({"stop_times": CALLS + "\nout,8h30,8h30,B,2"}, "line 4: arrival_time '8h30' is not a"),
        ({"stop_times": CALLS + "out,08:30:00,08:30:00,Z,2"}, "line 3: stop_id 'Z' is not in"),
        ({"stop_times": CALLS + "out,07:30:00,07:30:00,B,2"}, "line 3: trip 'out' arrives"),
        ({"stop_times": CALLS.splitlines()[0]}, "stop_times.txt has no times"),
        ({"stop_times": b""}, "stop_times.txt has no times"),
        ({"trips": "route_id,service_id,trip_id\nr9,week,out"}, "route_id 'r9' is not in routes"),
        ({"trips": "route_id,service_id,trip_id\nr1,week,a\nr2,week,a"}, "'a' is used twice"),
        ({"trips": "route_id,service_id,trip_id"}, "no date at all"),
        ({"routes": "route_id,route_type\nr1,2"}, "no route is a bus route"),
        ({"calendar_dates": "service_id,date,exception_type\nweek,20260231,1"}, "is not a date"),
        ({"frequencies": HEADWAYS + "out,06:00:00,07:00:00,0"}, "headway_secs 0 is not positive"),
        ({"frequencies": HEADWAYS + "out,06:00:00,900:00:00,1"}, "trips are over the limit"),
    ],
)
def test_a_broken_feed_is_refused_with_its_cause(feed, imported, tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        imported(feed(**tables))
    assert [path.name for path in tmp_path.iterdir()] == ["feed"]


def test_what_is_no_feed_is_refused(feed, imported, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        imported(tmp_path / "absent.zip")
    with pytest.raises(InputError, match="no GTFS feed"):
        imported(tmp_path)
    with pytest.raises(InputError, match=r"several feeds \(bus, rail\)"):
        imported(zipped(feed(), "bus/", "rail/"))
    path = zipped(feed())
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a zip"):
        imported(path)


def test_a_damaged_member_is_named(feed, imported):
    path = zipped(feed())
    with zipfile.ZipFile(path) as archive:
        at = archive.getinfo("stops.txt").header_offset + 60
    content = bytearray(path.read_bytes())
    content[at] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"stops\.txt cannot be read"):
        imported(path)


def test_a_zip_that_unpacks_out_of_all_proportion_is_refused(feed, imported):
    with pytest.raises(InputError, match="200 times its packed size"):
        imported(zipped(feed(), **{"shapes.txt": b"\n" * 20 * 2**20}))


@pytest.mark.parametrize("limit", ["MAX_ZIP_BYTES", "MAX_UNPACKED_BYTES", "MAX_MEMBERS"])
def test_each_size_limit_holds(feed, imported, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="over the limit"):
        imported(zipped(feed()))
