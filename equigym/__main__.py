"""`python -m equigym`."""

from equigym.cli import main

main()
