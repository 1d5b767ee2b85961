"""An interpreter for the subset of MATLAB that calibrations use. It never writes a file."""
