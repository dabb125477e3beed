import pytest

import wuuct
from wuuct.passrate import read_rates
from wuuct.passrate.rates import rates_for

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
def test_encodings(read, encoding):
    assert read("level,rate\r\ncafé,0.63\r\nb,0.005\r\nc,1\r\n", encoding) == EXPECTED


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
        ("", "holds no table"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(wuuct.FileFormatError, match=message):
        read(text)


def test_names_match_loosely_and_a_missing_one_is_named():
    rates = {"Level-01": 0.1, "levels/level-02.toml": 0.2}
    assert rates_for(["tap/level-01", "level-02"], rates) == [0.1, 0.2]
    with pytest.raises(wuuct.ConfigError, match="no rate for the level 'level-03' and 1 more"):
        rates_for(["level-03", "level-04"], rates)
