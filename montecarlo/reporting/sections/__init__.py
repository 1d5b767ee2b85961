"""The parts of the report, each a function from its subject to blocks."""
