"""The command's exit statuses, beside 0."""

UNFINISHED, BAD_INPUT = 1, 2
