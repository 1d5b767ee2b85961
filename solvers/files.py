"""The first public name of `InputFile`, which `calibrate_world` takes. No source imports this."""

from importlib import import_module

InputFile = import_module("sweeps.files").InputFile
