"""Trade, national accounts, GDP series and distances, checked and keyed by country."""
