"""Made-up time series of a pass, whose truth is known."""

import numpy as np
import pandas as pd


def series_of(goodputs, *, frames=4, in_view=1, scheme="rsma"):
    """From each interval's goodput by user. An interval lasts 1 s, and a burst is one frame."""
    goodputs = np.asarray(goodputs, float)
    intervals, users = np.indices(goodputs.shape)
    columns = {
        "time_s": intervals + 0.5,
        "scheme": scheme,
        "user": users + 1,
        "duration_s": 1.0,
        "in_view": in_view,
        "frames": frames,
        "blocks": (goodputs > 0) * frames,
        "delivered_bits": (1000 * goodputs * frames).astype(int),
        "goodput_bit_s_hz": goodputs,
    }
    return pd.DataFrame({k: np.broadcast_to(v, goodputs.shape).ravel() for k, v in columns.items()})


def in_turn(users, intervals, bursts=4):
    """Goodputs when each burst carries 1 bit/s/Hz for the next user."""
    turns = np.eye(users)[np.arange(intervals * bursts) % users]
    return turns.reshape(intervals, bursts, users).mean(axis=1)
