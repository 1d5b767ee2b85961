"""Economics and numerics: arrays in, arrays out."""
