"""`python -m fluidrel`."""

from fluidrel.cli import main

if __name__ == "__main__":
    main()
