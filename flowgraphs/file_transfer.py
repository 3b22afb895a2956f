"""A file for each user, byte for byte through a fading pass: HARQ, and resending above it.

python flowgraphs/file_transfer.py [--send FILE]... [--out DIR] [section.key=value]...
"""

import argparse
import filecmp
import sys
import tempfile
from pathlib import Path

from linksim import (
    CsitReporter,
    FadingChannel,
    FileSink,
    FileSource,
    Flowgraph,
    MessageSink,
    Receiver,
    Scenario,
    Transmitter,
    named_rng,
)

SETTINGS = [
    "harq.max_transmissions=3",
    "harq.resend_lost=true",
    "timing.frames_per_burst=4",
    "timing.bursts_per_interval=8",
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--send", type=Path, action="append", help="once for each user")
parser.add_argument("--bytes", type=int, default=2**20, help="of the random files, with no --send")
parser.add_argument("--out", type=Path, help="default: a new folder under results/")
parser.add_argument("settings", nargs="*")
options = parser.parse_intermixed_args()

scenario = Scenario.load(settings=[*SETTINGS, *options.settings])
fading, timetable = scenario.fading(), scenario.timetable()
if options.send and len(options.send) != fading.users:
    parser.error(f"give --send once for each of the {fading.users} users")
(options.out or Path("results")).mkdir(parents=True, exist_ok=True)
folder = options.out or Path(tempfile.mkdtemp(prefix="files-", dir="results"))

graph, answers = Flowgraph(), MessageSink()
reporter = CsitReporter(fading, timetable, scenario.csit.feedback_delay_s)
transmitter = Transmitter(scenario, scenario.schemes[0], timetable)
graph.connect(reporter.report_out, transmitter.report_in)

pairs = []
for user in range(fading.users):
    sent = options.send[user] if options.send else folder / f"sent-{user + 1}"
    received, receiver = folder / f"received-{user + 1}", Receiver(scenario)
    graph.connect(receiver.data_out, FileSink(received))
    if not options.send:
        with sent.open("xb") as file:
            file.write(named_rng(scenario.seed, "file", user).bytes(options.bytes))
    graph.connect(FileSource(sent), transmitter.data_in[user])
    graph.chain(transmitter.samples_out, FadingChannel(fading, user), receiver)
    graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
    graph.connect(receiver.acknowledgement_out, answers.message_in)
    pairs.append((sent, received))

graph.run()
failures = sum(not answer.passed for answer in answers.messages)
print(f"The link fell silent {max(answers.times_s, default=0):.0f} s after rise.")
print(f"{failures} of {len(answers.messages)} answers were failures.")
intact = [filecmp.cmp(sent, received, shallow=False) for sent, received in pairs]
for (sent, received), is_intact in zip(pairs, intact, strict=True):
    verdict = "identical" if is_intact else "INCOMPLETE, as the pass ended first"
    print(f"{received}: {received.stat().st_size} of {sent.stat().st_size} bytes, {verdict}")
sys.exit(not all(intact))
