"""``python -m steadyloop``."""

from steadyloop.cli._app import main

if __name__ == "__main__":
    main()
