"""`matchwork check`."""

from collections import Counter
from typing import Annotated

import typer

from matchwork._cli import options


def check(
    spec: Annotated[
        str, typer.Argument(metavar="SPEC", help="An installed component, such as 'nearest(m=2)'.")
    ],
    statistical: Annotated[
        bool,
        typer.Option("--statistical", help="Also measure bias and standard errors by simulation (slow)."),
    ] = False,
    examples: Annotated[int, typer.Option(min=1, help="How many generated samples each check gets.")] = 50,
    seed: options.Seed = 0,
) -> None:
    """Test a component against the invariants. Exits 1 if it breaks any."""
    from matchwork.testing import InvariantError, checks_for

    checks = checks_for(spec, statistical=statistical, examples=examples, seed=seed)
    failures: list[InvariantError] = []
    results: Counter[str] = Counter()
    for one in checks:
        try:
            result: str = one()
        except InvariantError as error:
            result = "FAILED"
            failures.append(error)
        results[result] += 1
        print(f"{result:<15}{one}", flush=True)
    for failure in failures:
        print(f"\n{failure}")
    print(
        f"\n{len(failures) or 'None'} of {len(checks)} checks failed: {results['passed']} passed, and "
        f"{results['not applicable']} did not apply."
    )
    if not (statistical or failures):
        print("This has not shown that its numbers are right. --statistical would check these:")
        ran = {one.invariant for one in checks}
        for one in checks_for(spec, statistical=True):
            if one.invariant not in ran:
                print(f"  {one}")
    raise typer.Exit(bool(failures))
