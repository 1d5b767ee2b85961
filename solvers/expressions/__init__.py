"""Expression graphs: built by ordinary arithmetic, differentiated exactly, run on many draws."""
