"""`python -m bayesmsm`."""

from bayesmsm._cli.commands import script

if __name__ == "__main__":
    raise SystemExit(script())
