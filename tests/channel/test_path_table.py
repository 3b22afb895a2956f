import re
from pathlib import Path

import numpy as np
import pytest

from linksim import InputError, LinksimWarning, Scenario
from linksim.channel.models.path_table import load_path_table

CLEAN = "delay_ns,power_db,fading\n0,0,fixed\n62.5,-10,rayleigh\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "sep=;\nMy site\n\nDelay (ns);Power (dB);Fading;\n0;3;LOS;\n;;;\n62,5;−7;;\n".encode(
            "utf-8-sig"
        ),
        b'# measured\n"power_db"\t"fading"\t"delay_us"\n0\tfixed\t0\n-10\tRayleigh\t6.25E-2',
        CLEAN.replace("\n", ",,\r").encode() + b",,,,\r",
        b'delay_ns,power_db,fading,name\n0,0,fixed,"two\nlines"\n"62,5",-10,,"a, b" \n',
        b"name;delay_ns;power_db;fading\nwall 1.250;0;0;fixed\nroof;62,5;-10;",
        *(
            f"name;Delay ({micro}s);power_db;fading\r\n{name};0;0;fixed\r\n;0,0625;-10;".encode(
                page
            )
            for page, micro, name in [
                ("cp1252", "µ", "Côte"),
                ("cp1250", "µ", "Łąka ť"),
                ("cp1251", "µ", "Крыша"),
                ("cp1253", "μ", "Στέγη"),
                ("cp850", "µ", "Hügel"),
                ("mac_roman", "µ", "Forêt"),
                ("cp932", "μ", "表ポ屋根"),
                ("gbk", "μ", "屋顶"),
                ("big5", "μ", "屋頂"),
                ("cp949", "μ", "지붕"),
            ]
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    taps = load_path_table(tmp_path / "t.csv")
    assert taps.delays_s == pytest.approx([0, 62.5e-9])
    assert taps.powers == pytest.approx([10 / 11, 1 / 11])
    assert taps.is_fixed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0\n1,2", "no header"),
        ("delay,power_db\n0,0", "line 1: the column 'delay' is unknown"),
        ("delay_ns,power_db\n", "0 paths"),
        ("delay_ns,power_db\n0,0\n62,5,-10", "line 3: 3 values for 2 columns"),
        ("delay_ns,power_db\n0,nan", "power_db is 'nan'"),
        ("delay_ns,power_db\n#N/A,0\n5,-3", "delay_ns is '#N/A'"),
        ("delay (?s),power_db\n0,0", "line 1: the unit of .* cannot be read"),
        ('delay_ns,power_db\n0,0\n"2,120",-3', "2,120 may be a fraction or thousands"),
        ('delay_ns,power_db,name\n0,0,"a\n5,-3,b', "line 2: not valid CSV"),
        ("delay_ns,power_db,name\n0,0,a\n5,-3", "line 3: 2 values for 3 columns"),
        ("delay_s,power_db\n62.5,0", "within"),
        ("delay_ns;power_db\n1.250;0\n2000;-3,5", "both a point and a comma"),
        ("delay_ns;power_db\n0;0\n1.250;-3", "1.250 may be a fraction or thousands"),
        ("delay_ns\tpower_db\n0\t0\n1,250\t-3", "1,250 may be a fraction or thousands"),
        ("name,delay_ns,power_db\na,0,0\nb,5,-3\nTotal:,5,-3", "line 4: this row sums up"),
    ],
)
def test_a_bad_table_names_its_line(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_path_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("first", "second"), [("2000", "2120"), ("1834567.3", "1834687.3"), ("-120", "0")]
)
def test_delays_count_from_the_first_arrival(tmp_path, first, second):
    (tmp_path / "t.csv").write_text(f"delay_ns,power_db\n{second},-119\n{first},-110")
    assert load_path_table(tmp_path / "t.csv").delays_s.tolist() == [120 * 1e-9, 0]


def test_delays_that_a_spreadsheet_rounded_away_bring_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("delay_ms,power_db\n1.83E+00,0\n1.83E+00,-9")
    with pytest.warns(LinksimWarning, match="every path has the delay 1.83"):
        load_path_table(tmp_path / "t.csv")


def test_excel_leaves_out_an_empty_last_column_after_sixteen_rows(tmp_path):
    rows = [f"{10 * row},0" + ",a" * (row < 15) for row in range(20)]
    (tmp_path / "t.csv").write_text("\n".join(["delay_ns,power_db,remarks", *rows]))
    assert load_path_table(tmp_path / "t.csv").delays_s == pytest.approx(np.arange(20) * 1e-8)


def test_the_manuals_table_becomes_the_channel(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "channels.md").read_text("utf-8")
    for name, kind in (("s.toml", "toml"), ("harbour.csv", "csv")):
        (tmp_path / name).write_text(re.search(rf"```{kind}\n(.*?)```", manual, re.DOTALL)[1])
    paths = Scenario.load(tmp_path / "s.toml").fading().paths(0, 100.0)
    np.testing.assert_allclose(np.diff(paths.delays_samples) / 30.72e6, [35e-9, 375e-9])
    np.testing.assert_allclose(np.diff(paths.dopplers_bins) * 30e3, [0, 120], atol=1e-6)
