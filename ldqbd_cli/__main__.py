"""Lets ``python -m ldqbd_cli`` stand in for the ``ldqbd`` command."""

from ldqbd_cli.cli.main import main

main()
