"""`montecarlo models`"""

from typing import Annotated

from typer import Argument


def models(
    model: Annotated[str | None, Argument(help="One model to describe [default: all].")] = None,
) -> None:
    """List models, with their parameters, defaults and ranges, and the shipped studies."""
    from montecarlo.planning.mistakes import explained
    from montecarlo.tasks.list_model import describe_model
    from sweeps.catalogue import find_model, model_names
    from sweeps.study import shipped_studies

    for name in [model] if model else model_names():
        kind = find_model(name)[0]
        with explained(kind):
            print(describe_model(name, kind), end="\n\n")
    if not model:
        print(f"Shipped studies: {', '.join(shipped_studies())}")
