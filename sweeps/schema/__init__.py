"""The keys of a study file. docs/reference/study-file.md explains each."""
