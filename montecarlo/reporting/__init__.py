"""The report: one page, with its figures and tables. It reads the store alone."""
