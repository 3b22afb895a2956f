import linksim

RELEASED = """
Acknowledgement Allocation AntennaBins Arranger Block BlockError ChannelEncoder ChannelEstimate
ChannelEstimator ChannelSamples Codewords Combiner Counters CsitReport CsitReporter
DeadlockError Decoded Design DesignUpdate EndOfStream FadingChannel FileSink FileSource
Flowgraph FrameFormat GraphError HierBlock Input InputError LinkAdapter LinksimError
LinksimWarning Mapper Mcs MessageInput MessageOutput MessageSink MessageSource Method Objective
OfdmDemodulator OfdmModulator Optimizer OtfsDemodulator OtfsModulator Output PassResults Paths
Payloads Piece PilotInserter Plan Precoder Problem RandomSource RateSplitter Rates ReceivedBins
ReceivedWaveform Receiver Scenario SicReceiver SigmfSink SigmfSource Solution SolverError
SourceDecoder SourceEncoder StreamBins Study Symbols Transmitter VectorSink VectorSource
Waveform evaluate fixed_arrangement load_case load_design load_results named_rng optimize
run_pass run_study steering_vectors Harq ReceiverModel
"""


def test_the_public_names_are_the_promised_ones_and_all_load():
    assert set(linksim.__all__) == set(RELEASED.split())
    assert all(getattr(linksim, name).__name__ == name for name in linksim.__all__)
