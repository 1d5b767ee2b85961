"""The plotting code. Each function returns a figure, which a section names and captions."""
