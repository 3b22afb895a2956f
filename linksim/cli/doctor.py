"""`linksim doctor`."""

from dataclasses import asdict

import typer

from linksim.cli.console import AsJson, show_json


def doctor(as_json: AsJson = False) -> None:
    """Show versions, solvers and the MOSEK licence's state. Exits 1 if a needed part fails."""
    from linksim.cli.health import examine, system

    about, findings = system(), examine()
    failed = [f.name for f in findings if f.required and f.state != "ok"]
    if as_json:
        groups = {
            f"{kind}s": {f.name: asdict(f) for f in findings if f.kind == kind}
            for kind in ("package", "solver")
        }
        show_json({"ok": not failed, **about, **groups})
    else:
        print("linksim {linksim} in {location}\nPython {python} on {platform}".format(**about))
        for kind in ("package", "solver"):
            print(f"\n{kind.title()}s")
            for f in (f for f in findings if f.kind == kind):
                print(f"  {f.name:15}{f.version or '':14}{f.state:12}{f.detail}".rstrip())
        print(f"\nTo mend: {', '.join(failed)}." if failed else "\nAll that a run needs works.")
    raise typer.Exit(1 if failed else 0)
