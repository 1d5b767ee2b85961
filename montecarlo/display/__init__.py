"""Text, tables and figure styles, for the report and for every command."""
