"""`python -m fvepp` is the `fvepp` command."""

from fvepp.cli.main import main

main()
