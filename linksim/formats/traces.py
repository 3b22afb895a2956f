"""Channel traces in .npz and .mat files."""

import difflib
import warnings
from pathlib import Path
from typing import Any

from linksim.channel.models.trace_arrays import SIONNA_RANKS, sionna_shapes
from linksim.channel.models.traces import TraceChannel
from linksim.channel.sampling import Sampling
from linksim.errors import InputError, LinksimWarning
from linksim.formats.array_files import Array, Variable, open_arrays

FORMAT = 1

# The first two of each are required.
_OWN = ("gains", "delays_s", "times_s", "dopplers_hz", "format")
_SIONNA = ("a", "tau", "sampling_frequency_hz", "format")
_CONTENTS = "Save gains and delays_s, or Sionna's a and tau"


def load_traces(
    path: str | Path, frame: Sampling, *, snr_db: float | None = None, rho: float = 1.0
) -> TraceChannel:
    """A channel from a NumPy .npz file, or a MATLAB .mat file of version 5 to 7.3.

    The file holds the arguments of `TraceChannel.from_arrays`: `gains` (times, users, paths,
    antennas), `delays_s` (times, users, paths), and optionally `times_s` and `dopplers_hz`. Or it
    holds those of `TraceChannel.from_sionna`: `a`, `tau` and `sampling_frequency_hz`. In a .mat
    file they may be the fields of a single struct. `format` is the version, by default 1.

    Args:
        path: The file. Its content tells its type.
        frame: The link's `FrameFormat`.
        snr_db: Scales all gains by one factor, to this mean SNR from one antenna. Without it,
            they are amplitudes over the noise's standard deviation at a transmit power of 1.
        rho: How far the transmitter trusts every reported path but the strongest, from 0 to 1.
    """
    file = open_arrays(path)
    try:
        variables = _out_of_struct(file.variables)
        if "format" in variables:
            _require_known_format(variables["format"].array())
        names = _names_for(variables)
        arrays: dict[str, Any] = {
            name: variables[name].array() for name in names[:-1] if name in variables
        }
        if names == _OWN:
            channel = TraceChannel.from_arrays(frame, **arrays, snr_db=snr_db, rho=rho)
        else:
            if file.is_matlab:
                arrays["a"], arrays["tau"] = _with_last_axes(arrays["a"], arrays["tau"])
            channel = TraceChannel.from_sionna(frame, **arrays, snr_db=snr_db, rho=rho)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if unused := [name for name in variables if name not in names]:
        warnings.warn(
            f"{path}: ignoring {_listed(unused)}. The variables read are {', '.join(names)}.",
            LinksimWarning,
            stacklevel=2,
        )
    return channel


def _out_of_struct(variables: dict[str, Variable]) -> dict[str, Variable]:
    structs = [name for name, variable in variables.items() if variable.is_struct]
    if not structs or any(variables.keys() >= set(names[:2]) for names in (_OWN, _SIONNA)):
        return variables
    if len(structs) > 1:
        raise InputError(f"it holds the structs {_listed(structs)}. Save only the trace's.")
    beside = {name: variable for name, variable in variables.items() if name not in structs}
    fields = variables[structs[0]].fields()
    if twice := [name for name in (*_OWN, *_SIONNA) if name in beside and name in fields]:
        raise InputError(f"{twice[0]} is both in the struct and beside it. Keep one.")
    return beside | fields


def _require_known_format(version: Array) -> None:
    if version.size != 1 or version.dtype.kind == "c" or not version.item() >= 1:
        raise InputError(f"format is no version number. Set it to {FORMAT}, or leave it out.")
    if version.item() != FORMAT:
        raise InputError(
            f"format is {version.item():g}, and this linksim reads {FORMAT}. Upgrade linksim."
        )


def _names_for(variables: dict[str, Variable]) -> tuple[str, ...]:
    """Those of the file's layout, once it is complete and nothing looks misspelt."""
    own, sionna = (len(variables.keys() & names[:2]) for names in (_OWN, _SIONNA))
    if own == sionna == 2:
        raise InputError(f"it holds two traces. {_CONTENTS}, but not both.")
    names = _SIONNA if sionna > own else _OWN
    absent = [name for name in names if name not in variables]
    for name in variables:
        if name not in names and (near := difflib.get_close_matches(name.lower(), absent, 1, 0.7)):
            raise InputError(
                f"the variable {name!r} is unknown. If it is {near[0]}, rename it and check its "
                "unit. If not, leave it out."
            )
    if missing := [name for name in names[:2] if name in absent]:
        raise InputError(
            f"it has no {missing[0]}, but holds {_listed(list(variables)) or 'nothing'}. "
            f"{_CONTENTS}: as variables, or as the fields of one 1 × 1 struct."
        )
    return names


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:10])) + (" and more" if names[10:] else "")


def _with_last_axes(a: Array, tau: Array) -> tuple[Array, Array]:
    """Give back the axes of length 1 that MATLAB drops, if there is just one way to."""
    if sionna_shapes(a.shape, tau.shape):
        return a, tau
    readings = {}
    for a_rank, tau_rank in SIONNA_RANKS:
        shapes = a.shape + (1,) * (a_rank - a.ndim), tau.shape + (1,) * (tau_rank - tau.ndim)
        if (full := sionna_shapes(*shapes)) and full[0][3] == 1:  # one transmitter
            readings[full[0]] = shapes
    if len(readings) > 1:
        raise InputError(
            f"a has the shape {a.shape}, which does not tell whether its first axis is the batch "
            "or the receivers. Save it with numpy.savez or scipy.io.savemat, which keep all axes."
        )
    a_shape, tau_shape = next(iter(readings.values()), (a.shape, tau.shape))
    return a.reshape(a_shape), tau.reshape(tau_shape)
