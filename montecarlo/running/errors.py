"""How a run ends early through nobody's mistake."""


class Unfinished(RuntimeError):
    """The run stopped with draws still pending. Running the study again resumes it."""
