import re
from pathlib import Path

import numpy as np
import pytest

from linksim import InputError, Scenario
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
        ("delay_ns,power_db\n-1,0", "negative"),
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


def test_the_manuals_table_becomes_the_channel(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "channels.md").read_text("utf-8")
    for name, kind in (("s.toml", "toml"), ("harbour.csv", "csv")):
        (tmp_path / name).write_text(re.search(rf"```{kind}\n(.*?)```", manual, re.DOTALL)[1])
    paths = Scenario.load(tmp_path / "s.toml").fading().paths(0, 100.0)
    np.testing.assert_allclose(np.diff(paths.delays_samples) / 30.72e6, [35e-9, 375e-9])
    np.testing.assert_allclose(np.diff(paths.dopplers_bins) * 30e3, [0, 120], atol=1e-6)
