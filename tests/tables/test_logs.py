"""Logs as people save them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import galerkin_lqr as gl
from galerkin_lqr._tables import logs

TIMES, INPUT, OUTPUT = [0, 30, 90, 86400], [1.5, 2.5, 2.25, 3], [20.5, 21, 22.75, 23]
PLAIN = "t,u,T °C\n0,1.5,20.5\n30,2.5,21\n90,2.25,22.75\n86400,3,23\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
START = datetime(2024, 3, 12, 23, 59)
MOMENTS = [START + timedelta(seconds=t) for t in TIMES]


@pytest.fixture
def read(tmp_path):
    def read(data):
        if isinstance(data, str | bytes):
            (tmp_path / "log.csv").write_bytes(data.encode() if isinstance(data, str) else data)
            data = tmp_path / "log.csv"
        log = logs.read_log("data", data, "t", ["u"], ["T °C"])
        return [log.times.tolist(), log.columns["u"].tolist(), log.columns["T °C"].tolist()]

    return read


def stamped(stamps):
    return "t;u;T °C\n" + "".join(map("{};{};{}\n".format, stamps, INPUT, OUTPUT))


FILES = {
    **{code: PLAIN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850")},
    "decimal commas": GERMAN,
    "tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "quoted commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "title and units": "Rig 3, run 12.5\n\n" + PLAIN.replace("C\n", "C\ns,m3/h,°C\n"),
    "commented header": "# by logger 2\n# " + PLAIN,
    "footer": PLAIN + ",,\nMean,2.3,21.8\n",
    "two files joined": PLAIN.replace("90,", "t,u,T °C\n30,2.5,21\n90,"),
    "other columns": "".join(f"ok,{line},a note\n" for line in PLAIN.splitlines()),
    "cut short": PLAIN + "86430,3",
    "other case": PLAIN.replace("t,u", " t , U"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_values(read, name):
    assert read(FILES[name]) == [TIMES, INPUT, OUTPUT]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y/%m/%d %H:%M:%S,0",
        "%d.%m.%y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H:%M:%S CET",
    ],
)
def test_timestamps_count_in_seconds(read, spelling):
    assert read(stamped(f"{moment:{spelling}}" for moment in MOMENTS))[0] == TIMES


def test_zones_bridge_a_change_of_the_clock(read):
    clocks = ["02:59:30+02:00", "02:00:00+01:00", "01:01:00Z", "20:59:30-0500"]
    assert read(stamped(f"2024-10-27T{clock}" for clock in clocks))[0] == [0, 30, 90, 90000]


@pytest.mark.parametrize(
    "mark", ["", "NaN", "#N/A", "#DIV/0!", "Bad Input", "---", "-9999", "999.9", "-3276.8", "1e38"]
)
def test_a_bad_value_is_a_gap_in_an_output_and_an_error_in_an_input(read, mark):
    np.testing.assert_equal(read(PLAIN.replace(",21", f",{mark}"))[2], [20.5, np.nan, 22.75, 23])
    with pytest.raises(gl.ProblemError, match="line 3 has a gap or a bad value in 'u'"):
        read(PLAIN.replace(",2.5", f",{mark}"))


def test_beside_a_constant_only_a_negative_mark_is_one(read):
    found = read({"t": TIMES, "u": [0, 0, 999, 999], "T °C": [20, -9999, 20, 20]})
    np.testing.assert_equal(found[1:], [[0, 0, 999, 999], [20, np.nan, 20, 20]])


def test_a_value_that_looks_like_a_mark_stays_among_its_like(read):
    pressures = [9990, 9999, 10010, 10005]
    assert read({"t": TIMES, "u": INPUT, "T °C": pressures})[2] == pressures


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (stamped(f"0{day}/02/2024 10:0{j}" for j, day in enumerate("1122")), "line 4 .* ambiguous"),
        (stamped(f"2024-02-{day} 10:00" for day in (27, 28, 30, 31)), "line 4 .* no date"),
        (stamped(["10:00", "10:01", "10:02", "10:03"]), "line 2 .* hours and minutes"),
        (
            stamped(f"2024-10-27 02:0{j}:00 CE{'S' * (j < 2)}T" for j in range(4)),
            "line 4 .* no date",
        ),
        (PLAIN.replace("t,u", "t [s],u"), r"The names are 't \[s\]', 'u'"),
        (PLAIN.replace("90,", "20,"), "line 4 the time runs backwards"),
        (PLAIN.replace("90,", "30,"), "line 4 the time stands still"),
        (PLAIN.replace("90,", ","), "line 4 has a gap or a bad value in 't'"),
        (PLAIN.replace("T °C", "T_°C"), "no column 'T °C'. Did you mean 'T_°C'"),
        (PLAIN.replace("22.75", "22,75"), "line 4 has 4 cell"),
        (PLAIN.replace("2.25,", ""), "line 4 has 2 cell"),
        (PLAIN.replace("22.75", "22.7S"), "line 4 has '22.7S'"),
        ("t,u,u,T °C\n0,1,2,3\n1,1,2,3\n", "2 columns are named 'u'"),
        ("0,1,2\n1,1,2\n", "no line names the columns"),
        ("t,u,T °C\n", "no row has a time"),
        (b"PK\x03\x04", "Save it as CSV"),
        ({"t": TIMES, "u": INPUT[1:], "T °C": OUTPUT}, r"'u' has shape \(3,\)"),
        ({"t": TIMES, "u": INPUT, "T °C": [None] * 4}, "holds no numbers"),
        ({"t": TIMES[::-1], "u": INPUT, "T °C": OUTPUT}, "row 1 the time runs backwards"),
        ({"t": np.arange(2_000_001)}, "over the limit of 2,000,000"),
        (np.ones((4, 3)), "Give a file's path, a dict"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_place(read, data, message):
    with pytest.raises(gl.ProblemError, match=message):
        read(data)


@pytest.mark.parametrize(
    "times",
    [
        np.add(TIMES, 1.7e9),
        np.array(MOMENTS, "datetime64[ns]"),
        [moment.replace(tzinfo=UTC) for moment in MOMENTS],
        [moment - START for moment in MOMENTS],
        list(map(str, TIMES)),
    ],
)
def test_columns_in_memory(read, times):
    output = np.ma.masked_equal(OUTPUT, 21)
    found = read({"t": times, "u": INPUT, "T °C": output})
    np.testing.assert_equal(found, [TIMES, INPUT, output.filled(np.nan)])
