"""The zarr store: what it holds, and how it is written and opened. See docs/reference/store.md."""
