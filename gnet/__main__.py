"""`python -m gnet` is the `gnet` command."""

from gnet.cli import main

main()
