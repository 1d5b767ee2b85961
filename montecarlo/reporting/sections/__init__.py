"""The report's sections, each a function from `ReportData` to blocks. `outline` lists them."""
