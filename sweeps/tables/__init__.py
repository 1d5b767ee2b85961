"""One reader for tables in every supported format."""
