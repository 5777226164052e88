"""Runs the command line as `python -m boardgym`."""

from boardgym.cli import main

if __name__ == "__main__":
    main()
