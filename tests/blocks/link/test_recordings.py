import io
import json
import re
import runpy
import sys
import tarfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

import linksim as ls
from linksim.blocks.link.recordings import SigmfSink, SigmfSource
from linksim.mac.allocation import PayloadSegment
from linksim.mac.bursts import ReceivedChannel
from linksim.phy.pilots.impulse import PilotLayout
from tests.support import (
    SHORT,
    flat_paths,
    gaussian,
    given_fading,
    make_allocation,
    make_design,
    make_report,
    random_paths,
    random_payloads,
    random_precoders,
    through,
)

FRAME = ls.FrameFormat(8, 4, prefix_samples=3)
TIMES_S = [1.0, 1.5, 4.0]
PROPAGATION_S = 0.002


def run(*blocks):
    graph = ls.Flowgraph()
    graph.chain(*blocks)
    graph.run()
    return blocks[-1]


def record(path, waves, **options):
    return run(ls.VectorSource(waves), SigmfSink(path, 2e9, **options))


def replay(path, **options):
    return run(SigmfSource(path, **options), ls.VectorSink())


def validated(path):
    recording = sigmf.fromfile(f"{path}.sigmf-meta")  # which checks the checksum
    recording.validate()
    return recording


def assert_same(got, expected):
    if is_dataclass(expected):
        assert type(got) is type(expected)
        for field in fields(expected):
            assert_same(getattr(got, field.name), getattr(expected, field.name))
    elif isinstance(expected, tuple):
        for pair in zip(got, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(got, expected, strict=True)
    else:
        assert got == expected


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pass.2GHz"


@pytest.fixture
def sent(rng):
    """Three bursts whose samples float32 holds exactly. The first two share an update."""
    waves = []
    for time_s in TIMES_S:
        design = make_design(FRAME, random_precoders(rng), arrangement=rng.random((3, 32)) < 0.8)
        mcs = {0: ls.Mcs("qpsk", None), 2: ls.Mcs("16qam", 0.5)}
        allocation = make_allocation(
            FRAME, design, mcs, frames=2, time_s=time_s, parts=(PayloadSegment(1, 2, 0, 5, 7),)
        )
        update = replace(allocation.update, report=make_report(0.5, random_paths(rng, FRAME)))
        update = waves[0].allocation.update if len(waves) == 1 else update
        allocation = replace(allocation, update=update, expected_error_rates={(1, 2): 0.1})
        if len(waves) == 1:
            allocation = replace(allocation, pilots=ls.SharedPilots(FRAME, max_doppler_bins=0.5))
        if len(waves) == 2:
            allocation = replace(allocation, pilots=PilotLayout(FRAME, 1, 1, 1, boost_db=3.0))
        samples = gaussian(rng, 2, 2, FRAME.samples).astype(np.complex64).astype(complex)
        waves.append(ls.Waveform(allocation, samples))
    return waves


@pytest.fixture
def received(sent, rng):
    arrival = ReceivedChannel(1, random_paths(rng, FRAME), PROPAGATION_S)
    return [ls.ReceivedWaveform(wave.allocation, arrival, wave.samples[:, 0]) for wave in sent]


@pytest.mark.parametrize(("kind", "delay_s"), [("sent", 0), ("received", PROPAGATION_S)])
def test_items_come_back_whole_and_on_time(path, request, kind, delay_s):
    waves = request.getfixturevalue(kind)
    record(path, waves)
    sink = replay(f"{path}.sigmf-meta")
    assert_same(tuple(sink.items), tuple(waves))
    assert sink.times_s == pytest.approx(np.add(TIMES_S, delay_s))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["sent", "received"])
def test_the_sigmf_package_validates_and_reads_a_recording(path, request, kind):
    waves = request.getfixturevalue(kind)
    record(path, waves)
    recording = validated(path)
    assert recording.get_global_field("core:sample_rate") == FRAME.sample_rate_hz
    assert [capture["core:frequency"] for capture in recording.get_captures()] == [2e9] * 3
    for wave, note in zip(waves, recording.get_annotations(), strict=True):
        samples = recording.read_samples(note["core:sample_start"], note["core:sample_count"])
        np.testing.assert_array_equal(samples.T, np.concatenate(wave.samples, axis=-1))


@pytest.mark.parametrize("kind", ["transmitted", "received"])
def test_a_recorded_burst_decodes_to_the_same_bits(path, rng, kind):
    design = make_design(FRAME, [[0.9, 0], [0.3, 0], [0, 0.3]])
    allocation = make_allocation(FRAME, design, frames=8)
    bits = random_payloads(rng, allocation)
    transmitter = [ls.ChannelEncoder(), ls.Mapper(), ls.Arranger(), ls.Precoder()]
    channel = [ls.FadingChannel(given_fading(FRAME, lambda _: flat_paths(30, 1)), 0)]
    before, after = ([], channel) if kind == "transmitted" else (channel, [])
    payloads = [ls.Payloads(allocation, bits)]
    record(path, through(payloads, *transmitter, ls.OtfsModulator(), *before).items)
    sink = run(SigmfSource(path), *after, ls.OtfsDemodulator(), ls.SicReceiver(), ls.VectorSink())
    [decoded] = sink.items
    assert [(s.stream, s.crc_passed) for s in decoded.streams] == [(0, True), (1, True)]
    for stream in decoded.streams:
        np.testing.assert_array_equal(stream.payload, bits[stream.stream])


def test_samples_may_come_from_another_file(path, sent, tmp_path):
    other = tmp_path / "processed.cf32"
    samples = np.fromfile(record(path, sent).data_path, "<c8")
    (2j * samples).tofile(other)
    for got, wave in zip(replay(path, samples_path=other).items, sent, strict=True):
        np.testing.assert_array_equal(got.samples, 2j * wave.samples)

    samples[:-1].tofile(other)
    with pytest.raises(ls.InputError, match=r"holds 419 samples.* has 420"):
        SigmfSource(path, other)
    np.full_like(samples, np.nan).tofile(other)
    with pytest.raises(ls.BlockError, match="NaN"):
        replay(path, samples_path=other)


def test_changed_or_missing_files_are_named(path, sent):
    with pytest.raises(ls.InputError, match="cannot be read"):
        SigmfSource(path)
    sink = record(path, sent)
    sink.data_path.write_bytes(bytes(sink.data_path.stat().st_size))
    with pytest.raises(ls.InputError, match="checksum"):
        SigmfSource(path)
    sink.data_path.unlink()
    with pytest.raises(ls.InputError, match="no such file"):
        SigmfSource(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cf32_le", "ci16_le", "datatype is ci16_le"),
        ("cf32_le", "rf64_le", "real, not complex"),
        ("cf32_le", "ci32", "not one of SigMF"),
        ('"name": "linksim"', '"name": "other"', "not recorded by linksim"),
        ('"1.3.0"', '"1.4.0"', "Update linksim"),
        ('"annotations": [', "", "not SigMF metadata"),
        ('"core:num_channels": 2', '"core:num_channels": 1', "num_channels is 1"),
        ('"core:sample_start": 70', '"core:sample_start": 71', "sample_start is 71"),
        ('"frames": 2', '"frames": "two"', "damaged"),
        ('"16qam"', '"17qam"', "Unknown constellation"),
        ('"precoders"', '"beams"', "damaged"),
    ],
)
def test_metadata_that_does_not_fit_is_refused(path, sent, old, new, message):
    meta_path = record(path, sent).meta_path
    meta_path.write_text(meta_path.read_text().replace(old, new))
    with pytest.raises(ls.InputError, match=message):
        SigmfSource(path)


def test_a_recording_of_version_1_opens(path):
    one = {"shape": [2, 1], "real": [0, 1], "imag": [0, 0]}
    plan = {"scheme": "sdma", "orders": [[1]]}
    design = {"plan": plan, "precoders": one, "arrangement": {"shape": [2, 2], "bits": "30"}}
    report = {"time_s": 0, "estimates": [], "served": [0]}
    allocation = {
        "time_s": 3,
        "frame": {"delay_bins": 2, "doppler_bins": 1, "subcarrier_spacing_hz": 15e3},
        "frames": 1,
        "design": design,
        "mcs": [[1, {"modulation": "qpsk", "code_rate": None}]],
        "update": {"report": report, "design": None, "common_shares": {"shape": [1], "real": [1]}},
    }
    header = {
        "core:datatype": "cf32_le",
        "core:extensions": [{"name": "linksim", "version": "1.0.0", "optional": True}],
        "core:num_channels": 1,
        "core:sample_rate": 30e3,
        "linksim:kind": "transmitted",
    }
    burst = {"core:sample_start": 0, "core:sample_count": 2, "linksim:allocation": allocation}
    notes = [{"core:sample_start": 0, "core:comment": "another program's"}, burst]
    Path(f"{path}.sigmf-meta").write_text(json.dumps({"global": header, "annotations": notes}))
    np.array([1, 1j], "<c8").tofile(f"{path}.sigmf-data")
    [wave] = replay(path).items
    assert wave.samples.tolist() == [[[1, 1j]]]
    assert wave.allocation.design.arrangement.tolist() == [[False, False], [True, True]]


def test_a_recording_is_overwritten_only_on_request(path, sent):
    late = SigmfSink(path)
    record(path, sent)
    with pytest.raises(ls.InputError, match="exists"):
        SigmfSink(path)
    with pytest.raises(ls.BlockError, match="exists"):
        run(ls.VectorSource(sent[:1]), late)
    assert len(replay(path).items) == 3
    record(path, sent[:1], overwrite=True)
    assert len(replay(path).items) == 1


def test_a_failure_upstream_leaves_the_bursts_so_far(path, sent):
    def failing():
        yield from sent
        raise RuntimeError("lost")

    with pytest.raises(ls.BlockError, match="lost"):
        run(ls.VectorSource(failing(), period_s=1.0), SigmfSink(path))
    kept = len(validated(path).get_annotations())
    assert kept >= 2
    assert_same(tuple(replay(path).items), tuple(sent[:kept]))


@pytest.mark.parametrize("fault", ["its own recording", "Keep the shape", "not bytes"])
def test_a_burst_that_does_not_belong_is_left_out(path, sent, received, fault):
    odd = {
        "its own recording": received[2],
        "Keep the shape": replace(sent[2], samples=sent[2].samples[..., 1:]),
        "not bytes": b"",
    }[fault]
    with pytest.raises(ls.BlockError, match=fault):
        run(ls.VectorSource([*sent[:2], odd], item_type=object), SigmfSink(path))
    assert len(validated(path).get_captures()) == len(replay(path).items) == 2


def test_a_run_without_bursts_leaves_nothing_to_replay(path):
    sigmf.validate.validate(json.loads(record(path, []).meta_path.read_text()))
    with pytest.raises(ls.InputError, match="no bursts"):
        SigmfSource(path)


def test_the_round_trip_script(tmp_path, monkeypatch, capsys):
    script = Path(__file__).parents[3] / "flowgraphs" / "sigmf_round_trip.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, *SHORT, "timing.bursts_per_interval=12"])
    runpy.run_path(str(script), run_name="__main__")
    count, same, name = (line.partition(": ")[2] for line in capsys.readouterr().out.splitlines())
    assert (int(count) > 0, same) == (True, "True")
    assert validated(name.removesuffix(".sigmf-meta")).get_annotations()


INTEGERS = ["ci8", "cu8", *(f"c{s}{n}_{e}e" for s in "iu" for n in (16, 32) for e in "lb")]


def converted(path, name, datatype, full_scale):
    """The recording in another datatype, as a program would write it with the `sigmf` package."""
    parts = np.fromfile(f"{path}.sigmf-data", "<f4").astype(float) / full_scale
    part = sigmf.sigmffile.dtype_info(datatype)["component_dtype"]
    if part.kind != "f":
        counts = (parts + (part.kind == "u")) * 2 ** (8 * part.itemsize - 1)
        parts = np.clip(np.round(counts), np.iinfo(part).min, np.iinfo(part).max)
    parts.astype(part).tofile(f"{name}.sigmf-data")
    document = json.loads(Path(f"{path}.sigmf-meta").read_text())
    document["global"]["core:datatype"] = datatype
    del document["global"]["core:sha512"]
    Path(f"{name}.sigmf-meta").write_text(json.dumps(document))
    return name


def flat(items):
    return np.concatenate([np.concatenate(wave.samples, axis=-1).T for wave in items])


@pytest.mark.parametrize("datatype", INTEGERS)
def test_integers_are_scaled_as_the_sigmf_package_does_and_that_is_told(path, sent, datatype):
    record(path, sent)
    other = converted(path, path.with_name("other"), datatype, 8)
    with pytest.warns(ls.LinksimWarning, match=f"{datatype} samples are scaled to ±1.*full_scale"):
        got = flat(replay(other).items)
    np.testing.assert_allclose(got, sigmf.fromfile(f"{other}.sigmf-meta").read_samples(), atol=3e-7)
    np.testing.assert_allclose(got, flat(sent) / 8, atol=2**-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("datatype", ["cf32_be", "cf64_le", "cf64_be"])
def test_other_floats_come_back_exactly(path, sent, datatype):
    record(path, sent)
    other = converted(path, path.with_name("other"), datatype, 1)
    np.testing.assert_array_equal(flat(replay(other).items), flat(sent))


@pytest.mark.filterwarnings("error")
def test_integers_decode_with_the_full_scale_that_the_warning_gives(path, rng):
    design = make_design(FRAME, [[0.9, 0], [0.3, 0], [0, 0.3]])
    allocation = make_allocation(FRAME, design, frames=8)
    bits = random_payloads(rng, allocation)
    transmitter = [ls.ChannelEncoder(), ls.Mapper(), ls.Arranger(), ls.Precoder()]
    channel = ls.FadingChannel(given_fading(FRAME, lambda _: flat_paths(30, 1)), 0)
    payloads = [ls.Payloads(allocation, bits)]
    record(path, through(payloads, *transmitter, ls.OtfsModulator(), channel).items)
    other = f"{converted(path, path.with_name('other'), 'ci16_le', 400)}.sigmf-data"

    def passed(source):
        [decoded] = run(source, ls.OtfsDemodulator(), ls.SicReceiver(), ls.VectorSink()).items
        return [stream.crc_passed for stream in decoded.streams]

    with pytest.warns(ls.LinksimWarning, match="results are wrong") as told:
        unscaled = SigmfSource(path, other)
    assert not all(passed(unscaled))
    full_scale = float(re.search(r"full_scale=([\d.]+)", str(told[0].message))[1])
    assert full_scale == pytest.approx(400, rel=1e-3)
    assert passed(SigmfSource(path, other, full_scale=full_scale)) == [True, True]


@pytest.mark.parametrize(
    ("datatype", "true_scale", "given_scale", "message"),
    [
        ("ci16_le", 8, 16, r"\+6.0 dB from the recording's power"),
        ("cu16_le", 1.5, 1.5, "probably clipped"),
        ("ci8", 40, 40, "rounding to ci8 adds an error at -18 dB from the noise"),
    ],
)
def test_what_integers_have_lost_is_told(
    path, received, datatype, true_scale, given_scale, message
):
    record(path, received)
    other = converted(path, path.with_name("other"), datatype, true_scale)
    with pytest.warns(ls.LinksimWarning) as told:
        SigmfSource(path, other, full_scale=given_scale)
    assert any(re.search(message, str(warning.message)) for warning in told)


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_an_archive_of_the_sigmf_package_replays(path, sent, tmp_path, ending):
    if ending != ".sigmf" and not hasattr(sigmf.archive, "SIGMF_COMPRESSED_EXTS"):
        pytest.skip("this sigmf package cannot compress")
    record(path, sent)
    archive = tmp_path / f"packed{ending}"
    validated(path).archive(str(archive))
    files = set(tmp_path.rglob("*"))
    assert_same(tuple(replay(archive).items), tuple(sent))
    assert_same(tuple(replay(tmp_path / "packed").items), tuple(sent))
    assert_same(tuple(replay(path, samples_path=archive).items), tuple(sent))
    assert set(tmp_path.rglob("*")) == files
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 4])
    with pytest.raises(ls.InputError, match=r"packed.*cut short"):
        SigmfSource(archive)


def test_an_archive_is_never_unpacked_and_holds_one_recording(path, sent, tmp_path):
    sink, archive = record(path, sent), tmp_path / "inner" / "packed.sigmf"
    archive.parent.mkdir()

    def pack(*stems, is_link=False):
        with tarfile.open(archive, "w") as tar:
            for stem in stems:
                tar.add(sink.meta_path, f"{stem}.sigmf-meta")
                member = tar.gettarinfo(sink.data_path, f"{stem}.sigmf-data")
                if is_link:
                    member.type, member.size = tarfile.SYMTYPE, 0
                    member.linkname = str(sink.data_path)
                tar.addfile(member, io.BytesIO(sink.data_path.read_bytes()))
        return archive

    assert len(replay(pack("../outside", "../._outside")).items) == 3
    assert not list(tmp_path.rglob("*outside*"))
    with pytest.raises(ls.InputError, match="no plain file"):
        SigmfSource(pack("a", is_link=True))
    with pytest.raises(ls.InputError, match=r"holds 2 recordings.*Unpack it"):
        SigmfSource(pack("a", "b"))


def test_a_file_of_another_format_is_named(path, sent, tmp_path):
    samples = np.fromfile(record(path, sent).data_path, "<c8")
    np.save(other := tmp_path / "samples.npy", samples)
    for arguments in ([other], [path, other]):
        with pytest.raises(ls.InputError, match=r"samples\.npy: this is .*NumPy.*tofile"):
            SigmfSource(*arguments)
    np.load(other).astype("<c8").tofile(other)
    assert_same(tuple(replay(path, samples_path=other).items), tuple(sent))
