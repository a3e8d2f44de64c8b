"""`python -m bayesmsm`."""

from bayesmsm._cli.commands import main

if __name__ == "__main__":
    raise SystemExit(main())
