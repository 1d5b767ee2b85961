"""Lets `python -m montecarlo` stand for the command."""

from montecarlo.cli import main

if __name__ == "__main__":
    main()
