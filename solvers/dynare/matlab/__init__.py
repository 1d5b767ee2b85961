"""The plain MATLAB that calibrations use, interpreted here. It can only read files."""
