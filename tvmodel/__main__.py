"""`python -m tvmodel` is the `tvmodel` command."""

from tvmodel.cli import main

if __name__ == "__main__":
    main()
