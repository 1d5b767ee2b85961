"""What the commands and the Python API do, one task a module or folder."""
