"""Users' own tables, and what is measured or calibrated from them."""
