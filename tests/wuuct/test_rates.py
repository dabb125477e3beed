import csv
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wuuct
from wuuct.passrate import read_rates
from wuuct.passrate.matching import rows_for
from wuuct.passrate.rates import read_levels

EXPECTED = {"café": 0.63, "b": 0.005, "c": 1.0}


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, saved_as="utf-8", **options):
        (tmp_path / "rates.csv").write_bytes(text.encode(saved_as))
        return read_rates(tmp_path / "rates.csv", **options)

    return write_and_read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(read, caplog, encoding):
    assert read("level,rate\r\ncafé,0.63\r\nb,0.005\r\nc,1\r\n", encoding) == EXPECTED
    assert ("read as Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "LEVEL;Pass Rate\ncafé;0,63\nb;0,005\nc;1",
        "sep=;\nlevel;rate\ncafé;63\xa0%\nb;0,5 %\nc;100%",
        "Level\tPlayers\tPass rate (%)\rcafé\t900\t63\rb\t200\t0.5\rc\t5\t100\r",
        'Week 12, all players\n\n,,\nlevel,rate,\n café ,"0,63",\n,,\nb,5E-3,\nc,100%,\nd,,\n',
        "Results;;\n;Stufe;Quote\n;café;63%\n;b;.5%\n;c;100%\n",
        "Rate,Level\n0.63,café\n0.005,b\n1,c\n1,c\n1.635,Total",
        "café,0.63\nb,0.005\nc,1\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == pytest.approx(EXPECTED)


def test_numbered_levels_with_whole_percentages(read):
    assert read("level,rate\n1,63\n2,1\n") == {"1": 0.63, "2": 0.01}


@pytest.mark.parametrize(
    ("text", "message", "options", "rate"),
    [
        ("level,rate\na,0.5\nb,63", "0.5% or 50%.*--unit", {"unit": "percent"}, 0.005),
        ("level,rate %\na,0.5", "--unit", {"unit": "fraction"}, 0.5),
        ("level,old rate,new rate\na,0.1,0.2", "--rate-column", {"rate_column": "New Rate"}, 0.2),
        ("level,passes\na,18", "counts or percentages", {"unit": "percent"}, 0.18),
        (
            "level,players,solved\na,900,63",
            "--unit percent, or --unit count",
            {"unit": "count"},
            0.07,
        ),
        (
            "level,players,attempts,wins\na,5,20,2",
            "--attempts-column",
            {"attempts_column": "attempts"},
            0.1,
        ),
        (
            "level,win rate,clear rate\na,1%,2%",
            "--rate-column",
            {"rate_column": "clear rate"},
            0.02,
        ),
        (
            "Stufe,x,Pleiten\na,1%,25%",
            "--fail-column",
            {"fail_column": "Pleiten", "level_column": "Stufe"},
            0.75,
        ),
        ("level,level id,rate\na,x,0.1", "--level-column", {"level_column": "level"}, 0.1),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, options, rate):
    with pytest.raises(wuuct.FileFormatError, match=message):
        read(text)
    assert read(text, **options)["a"] == rate


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("level,rate\na,0,63", "line 2: it has more cells"),
        ("level,rate\na,0.1\nb,high", "line 3: 'high' is no rate"),
        ("level,rate\na,high\nb,0.1", "line 2: 'high' is no rate"),
        ("level,rate\na,0.1\nb,-0.2", "line 3: '-0.2' is no rate"),
        ("level,rate\na,163%", "line 2: .*over 100%"),
        ("level,rate\na,0.1\na,0.2", "line 3: 'a' has another rate"),
        ("level,pass rate\nboss,<1%\nb,30%", "line 2: '<1%' is no rate"),
        ("Stufe;Quote\nboss;<1%\nb;30%", "line 2: '<1%' is no rate"),
        ("boss,<1%\nb,30%", "line 1: '<1%' is no rate"),
        ("level,rate\nlevel-1,no pass yet\nb,30%", "line 2: 'no pass yet' is no rate"),
        ('level,rate,note\na,10%,"hard\nb,20%,ok\n', "line 2: a quote opens"),
        ('level,rate,note\na,10%,"hard\nb,20%,so"\nc,1%,', "line 2: a quote opens"),
        ("level,attempts,passes\na,20,21", "line 2: 21 of 20"),
        ("level,attempts,passes\na,,2", "line 2: '' under 'attempts'"),
        ("level,churn rate\na,2%", "--rate-column"),
        ("level,engagement rate\na,2%", "--rate-column"),
        ("level,attempts\na,20", "--rate-column"),
        ("level,moves to win\na,20", "--rate-column"),
        ("", "holds no table"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(wuuct.FileFormatError, match=message):
        read(text)


def test_names_match_loosely_and_a_missing_one_is_named():
    rates = {"Level-01": 0.1, "levels/level-02.toml": 0.2}
    assert rows_for(["tap/level-01", "level-02"], rates) == list(rates)
    with pytest.raises(wuuct.ConfigError, match="no rate for the level 'level-03' and 1 more"):
        rows_for(["level-03", "level-04"], rates)


@pytest.mark.parametrize(
    ("text", "how", "attempts"),
    [
        ("level,attempts,passes\na,20,18\nb,1.2E+03,480", "'passes' over 'attempts'", True),
        ("Level;Wins;Losses\na;18;2\nb;480;720", "'Wins' over its sum with 'Losses'", True),
        ('level_id,n_fails,total plays\na,2,20\nb,720,"1,200"', "100% less 'n_fails' over", True),
        ("level;players;passRate\na;20;0,9\nb;1.200;0,4", "'passRate', as a fraction", True),
        ("level,Fail rate (%)\na,10\nb,60", "100% less 'Fail rate (%)', in percent", False),
        ("level,not solved\na,10%\nb,60%", "100% less 'not solved'", False),
        ("level,passed,churn rate\na,90%,2%\nb,40%,7%", "= 'passed', in percent", False),
        ('level,rate,note\na,90%,"two\nlines, at least"\nb,40%,', "= 'rate'", False),
    ],
)
def test_results_as_designers_have_them(read, caplog, text, how, attempts):
    rates = read(text)
    assert rates == pytest.approx({"a": 0.9, "b": 0.4})
    assert rates.attempts == ({"a": 20, "b": 1200} if attempts else {})
    assert how in rates.reading
    assert not caplog.text


def test_every_row_that_is_left_out_is_named(read, caplog):
    text = "Week 12\nlevel,tries,wins\na,2,1\nb,0,0\nc,,\n# d,2,1\nlevel,tries,wins\nTotal,4,2"
    assert read(text) == {"a": 0.5}
    assert caplog.messages[0].partition(": left out ")[2] == (
        "line 1 (above the table); lines 4, 5 (no rate); line 6 (a comment); "
        "line 7 (the header again); line 8 (a summary)"
    )


def test_a_guessed_column_and_a_second_opinion_are_told(read, caplog):
    assert read("Stufe;Quote\na;5%") == {"a": 0.05}
    assert "took 'Quote' for the pass rate" in caplog.text
    assert read("level,attempts,passes,pass rate\na,20,10,80%") == {"a": 0.8}
    assert "'passes' over 'attempts' gives 50%" in caplog.text


@pytest.mark.parametrize(
    "text",
    ["level,rate\nold,50%\nnew,\n", "level\nold\nnew\n", "old\nnew", "n;Level\n1;old\n2;new"],
)
def test_a_list_of_levels_needs_no_rates(tmp_path, text):
    (tmp_path / "l.csv").write_text(text)
    assert read_levels(tmp_path / "l.csv", None, None, None, None)[0] == ["old", "new"]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if title == "percent" else ():
            cell.number_format = "0.0%"
    book.save(path)
    return path


def test_workbooks(tmp_path):
    shown = [["Level", "Pass %"], ["café", 0.63], [7, 0.005], [8.5, 1]]
    path = save_workbook(tmp_path / "a.xlsx", notes=[["Exported today"]], percent=shown)
    assert read_rates(path) == pytest.approx({"café": 0.63, "7": 0.005, "8.5": 1})
    save_workbook(path, percent=shown, counts=[["level", "tries", "wins"], ["a", 8.0, 2]])
    with pytest.raises(wuuct.FileFormatError, match="several tables.*--sheet"):
        read_rates(path)
    assert read_rates(path, sheet="counts") == {"a": 0.25}
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(wuuct.FileFormatError, match="no whole .xlsx workbook"):
        read_rates(path)


NAMES = st.from_regex(r"[a-cé][a-c0-9é,;\"'|%-]{0,5}( [a-c0-9]{1,2})?", fullmatch=True)
COUNTS = st.integers(1, 5000).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))
FORMS = {
    ("pass rate",): lambda won, n: [repr(won / n)],
    ("Solved",): lambda won, n: [f"{100 * won / n:.9f} %".replace(".", ",")],
    ("FAIL RATE", "churn rate"): lambda won, n: [f"{100 - 100 * won / n:.9f}%", "3%"],
    ("attempts", "passes"): lambda won, n: [f"{n:,}", won],
    ("losses", "wins"): lambda won, n: [n - won, f"{won:,}".replace(",", "\xa0")],
}


@st.composite
def tables(draw):
    """The text of a table, and its rates."""
    counts = draw(st.dictionaries(NAMES, COUNTS, min_size=1, max_size=6))
    titles, order = draw(st.sampled_from(list(FORMS))), draw(st.sampled_from([1, -1]))
    rows = [["Level", *titles], *([name, *FORMS[titles](*each)] for name, each in counts.items())]
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows(draw(st.sampled_from([[], [["Results"], []], [["Pass rates", "by level"]]])))
    writer.writerows(row[::order] for row in rows)
    return text.getvalue(), {name: won / n for name, (won, n) in counts.items()}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("rates") / "rates.csv"


@settings(max_examples=150)
@given(tables(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]))
def test_a_table_written_in_any_accepted_way_reads_back(scratch, table, encoding):
    scratch.write_bytes(table[0].encode(encoding))
    assert read_rates(scratch) == pytest.approx(table[1])


@settings(max_examples=150)
@given(tables(), st.data())
def test_a_damaged_table_gives_the_same_rates_or_an_error(scratch, table, data):
    """Damage that leaves another valid name cannot be seen, so only the rates are compared."""
    content, place = table[0].encode(), data.draw(st.integers(0, len(table[0].encode())))
    damage = data.draw(st.sampled_from([b'"', b"\0", b"\x81", b"\xff\xfe", b"?", b"\x1b"]))
    scratch.write_bytes(content[:place] + damage + content[place:])
    try:
        rates = read_rates(scratch)
    except wuuct.FileFormatError:
        return
    assert list(rates.values()) == pytest.approx(list(table[1].values()))


@given(st.data())
def test_a_damaged_workbook_gives_the_same_rates_or_an_error(scratch, data):
    path = save_workbook(scratch.with_suffix(".xlsx"), s=[["level", "rate"], ["a", 0.25]])
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, 4000))] ^= 0x55
    path.write_bytes(content)
    try:
        assert read_rates(path) == {"a": 0.25}
    except wuuct.FileFormatError as error:
        assert str(path) in str(error)


def test_a_line_past_the_limit_is_refused(read):
    with pytest.raises(wuuct.FileFormatError, match="line 3: it is longer than the limit"):
        read("level,rate\na,1%\n" + "," * 2**21)
