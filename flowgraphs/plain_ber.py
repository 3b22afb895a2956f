"""A BER curve from blocks on plain arrays: LDPC, 16-QAM and OTFS over two paths."""

import linksim as ls

frame = ls.FrameFormat(delay_bins=32, doppler_bins=8, prefix_samples=4)
code = ls.ldpc_code(k=512, n=1024, bits_per_symbol=4)
paths = ls.Paths([0.8, 0.6j], [[1], [1]], delays_samples=[0, 2.3], dopplers_bins=[0.4, -1.7])

for snr_db in (8, 9, 10, 11):
    graph, errors = ls.Flowgraph(), ls.ErrorRate()
    transmitter = ls.BitSource(code.k, blocks=400), ls.Encode(code), ls.Map("16qam")
    channel = ls.Modulate(frame), ls.PathChannel(paths, frame), ls.Awgn(snr_db)
    receiver = ls.Demodulate(frame), ls.Equalise(frame), ls.Demap("16qam"), ls.Decode(code)
    graph.chain(*transmitter, *channel, *receiver, errors)
    graph.run()
    print(f"{snr_db:2} dB  {errors}")
