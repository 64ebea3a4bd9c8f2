"""`python -m spinfilter`, for machines where pip's scripts are not on the path."""

from spinfilter.cli.app import main

if __name__ == "__main__":
    main()
