"""What a real queue does to a run. docs/clusters.md says what it showed."""
