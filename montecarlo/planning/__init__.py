"""From a study to a plan: everything is checked here, before any batch is run."""


def __getattr__(name: str):  # type: ignore  # FORWARD
    if name != "make_plan":  # FORWARD
        raise AttributeError(name)  # FORWARD
    return __import__("montecarlo.planning.plan").planning.plan.make_plan  # FORWARD
