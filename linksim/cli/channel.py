"""`linksim optimize` and `linksim evaluate`: one channel at a time."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from linksim.cli.console import AsJson, Plugins, progress_bar, show_json, show_table, show_warning

if TYPE_CHECKING:
    from linksim.precoding.problem import Problem

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.json")]
ObjectiveKind = Annotated[
    Literal["sum", "maxmin", "proportional_fair"],
    typer.Option(case_sensitive=False, help="With the case's weights and minimum rates."),
]
Waveform = Annotated[
    str | None, typer.Option(metavar="NAME", help="Such as ofdm. Replaces the case's.")
]
Prefix = Annotated[int | None, typer.Option(help="Replaces the case's.")]
Equalisation = Annotated[
    Literal["auto", "joint", "one_tap"],
    typer.Option(case_sensitive=False, help="auto is one tap for OFDM."),
]
Ideal = Annotated[
    bool, typer.Option("--ideal", help="Whole-number delay and Doppler, bi-orthogonal pulses.")
]
Samples = Annotated[int, typer.Option(help="How many to draw for a user with error_variance.")]
Seed = Annotated[int, typer.Option(help="Of those samples.")]
RateModel = Annotated[
    Literal["auto", "exact", "spectral"],
    typer.Option(case_sensitive=False, help="auto is exact where that is quick."),
]


def optimize(
    case_file: CaseFile,
    scheme: Annotated[
        str, typer.Option(metavar="NAME", help="Such as rsma, sdma, noma or oma.")
    ] = "rsma",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="Such as fast, ao (Algorithm 1), zf, rzf or mf.")
    ] = "fast",
    objective: ObjectiveKind = "sum",
    design_on: Annotated[
        Literal["samples", "estimate", "ideal"],
        typer.Option(
            case_sensitive=False,
            help="The last two are mismatched baselines, rated on the case as it is.",
        ),
    ] = "samples",
    solver: Annotated[
        Literal["auto", "mosek", "open"],
        typer.Option(case_sensitive=False, help="For ao. open is Clarabel and HiGHS."),
    ] = "auto",
    starts: Annotated[int | None, typer.Option(help="Use only this many starting points.")] = None,
    tolerance: Annotated[float, typer.Option(help="ao's ε, in nats a frame.")] = 1e-4,
    waveform: Waveform = None,
    prefix_samples: Prefix = None,
    ideal: Ideal = False,
    samples: Samples = 1000,
    seed: Seed = 0,
    rate_model: RateModel = "auto",
    equalisation: Equalisation = "auto",
    as_json: AsJson = False,
    plugins: Plugins = None,
) -> None:
    """Design precoders for one channel."""
    from threadpoolctl import threadpool_limits

    from linksim.formats.designs import solution_as_json
    from linksim.precoding import optimize as optimiser
    from linksim.precoding.design_size import require_design_memory
    from linksim.precoding.plan import SCHEMES

    scheme, method = SCHEMES.spelling(scheme), optimiser.DESIGNERS.spelling(method)
    how = optimiser.Method(method, design_on, starts, solver, tolerance)
    problem = _load(
        case_file, objective, waveform, prefix_samples, ideal, samples, seed, equalisation
    )
    drawn, paths = zip(*(channel.gains.shape for channel in problem.channels), strict=True)
    is_limited = problem.antenna_power is not None
    require_design_memory(
        problem.frame, problem.antennas, paths, max(drawn), has_antenna_limit=is_limited
    )
    with progress_bar() as bar, threadpool_limits(1):
        task = bar.add_task("Designing", total=None)
        solution = optimiser.optimize(
            problem,
            scheme,
            how,
            rate_model=rate_model,
            on_iteration=lambda: bar.update(
                task, advance=1, description=f"Iteration {bar.tasks[0].completed + 1:.0f}"
            ),
        )
    _show(solution_as_json(solution) | {"method": method, "design_on": design_on}, problem, as_json)
    if not as_json:
        print(
            f"Designed in {solution.seconds:.2f} s ({solution.solver}). --json prints the design."
        )


def evaluate(
    case_file: CaseFile,
    design_file: Annotated[Path, typer.Argument(metavar="DESIGN.json")],
    objective: ObjectiveKind = "sum",
    waveform: Waveform = None,
    prefix_samples: Prefix = None,
    ideal: Ideal = False,
    samples: Samples = 1000,
    seed: Seed = 0,
    rate_model: RateModel = "exact",
    equalisation: Equalisation = "auto",
    as_json: AsJson = False,
    plugins: Plugins = None,
) -> None:
    """Print the rates of a design on one channel."""
    from linksim.formats.designs import load_design, rates_as_json
    from linksim.precoding import problem as problems

    problem = _load(
        case_file, objective, waveform, prefix_samples, ideal, samples, seed, equalisation
    )
    design = load_design(design_file, problem)
    with progress_bar() as bar:
        total = len(design.slots()) * sum(len(channel.gains) for channel in problem.channels)
        task = bar.add_task("Evaluating", total=total)
        rates = problems.evaluate(problem, design, rate_model, lambda done: bar.advance(task, done))
    powers = {"antenna_powers": design.antenna_powers.tolist()}
    _show(rates_as_json(rates) | powers, problem, as_json)


def _load(
    case_file: Path,
    objective: ObjectiveKind,
    waveform: Waveform,
    prefix_samples: Prefix,
    ideal: Ideal,
    samples: Samples,
    seed: Seed,
    equalisation: Equalisation,
) -> "Problem":
    from linksim.formats.cases import load_case

    options = {"waveform": waveform, "prefix_samples": prefix_samples}
    overrides = {name: value for name, value in options.items() if value is not None}
    problem = load_case(
        case_file, objective=objective, samples=samples, seed=seed, overrides=overrides
    )
    return replace(problem, ideal=ideal, equalisation=equalisation)


def _show(result: dict[str, Any], problem: "Problem", as_json: bool) -> None:
    import numpy as np

    from linksim.formats.designs import settings_as_json
    from linksim.numerics.arrays import to_db

    if not result["min_rates_met"]:
        fraction = problem.objective.reaching_floors().value(np.array(result["user_rates"]))
        show_warning(f"The minimum rates are not met: the design reaches {fraction:.2%} of them.")
    if as_json:
        show_json(result | settings_as_json(problem))
        return
    columns = [
        result[key] for key in ("common_rates", "common_shares", "private_rates", "user_rates")
    ]
    show_table(
        ["User", "Common rate", "Common share", "Private rate", "User rate"],
        (
            [str(user), *(f"{rate:.4f}" for rate in rates)]
            for user, rates in enumerate(zip(*columns, strict=True), 1)
        ),
    )
    if (limits := problem.antenna_limits) is not None:
        levels = zip(to_db(np.array(result["antenna_powers"])), to_db(limits), strict=True)
        show_table(
            ["Antenna", "Power (dB)", "Limit (dB)"],
            ([str(n), f"{sent:.2f}", f"{most:.2f}"] for n, (sent, most) in enumerate(levels, 1)),
        )
    model = result["rate_model"] + ", one-tap receiver" * problem.is_one_tap
    print(f"Sum rate: {result['sum_rate']:.4f} bit/s/Hz ({model})")
