"""The keys of a study file. docs/study-file.md explains each."""
