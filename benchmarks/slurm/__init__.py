"""What a real queue does to a run. docs/guides/clusters.md says what it showed."""
