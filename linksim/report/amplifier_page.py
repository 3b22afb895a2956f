"""The report of `linksim amplifier`."""

from collections.abc import Mapping

import pandas as pd

from linksim.formats.output import library_versions
from linksim.phy.rf.signal_quality import SignalQuality
from linksim.report import amplifier_figures
from linksim.report.page import Panel
from linksim.report.style import as_data_url
from linksim.report.templates import render

COLUMNS = {
    "input_backoff_db": "Input back-off dB",
    "output_backoff_db": "Output back-off dB",
    "papr_db": "PAPR dB",
    "evm_percent": "EVM %",
    "aclr_db": "ACLR dB",
    "total_degradation_db": "Total degradation dB",
}


def render_amplifier_report(
    table: pd.DataFrame,
    about: str,
    qualities: Mapping[str, SignalQuality],
    shown_backoff_db: float,
    sample_rate_hz: float,
) -> str:
    """`qualities` are each waveform's at the back-off that is shown."""
    panels = [
        Panel(
            "Total degradation",
            amplifier_figures.against_backoff(table, "total_degradation_db", "Loss (dB)"),
            "The output back-off, which is the grey line, plus the Es/N0 that distortion costs at "
            "a block error rate of 10 %. A point is left out if the link never gets there.",
        ),
        Panel("EVM", amplifier_figures.against_backoff(table, "evm_percent", "RMS error (%)")),
        Panel("ACLR", amplifier_figures.against_backoff(table, "aclr_db", "Leakage ratio (dB)")),
        Panel(
            "Spectrum",
            amplifier_figures.spectrum(qualities, sample_rate_hz),
            f"At an input back-off of {shown_backoff_db:g} dB. The adjacent channels are grey.",
        ),
        Panel(
            "PAPR",
            amplifier_figures.ccdf(qualities),
            "Before the amplifier. The table has the level that 0.1 % of the samples exceed.",
        ),
    ]
    return render(
        "amplifier.html.j2",
        data_url=as_data_url,
        about=about,
        panels=panels,
        columns=COLUMNS,
        rows=table.to_dict("records"),
        versions=library_versions(),
    )
