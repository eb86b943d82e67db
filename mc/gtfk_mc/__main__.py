"""`python -m gtfk_mc` is the `gtfk` command."""

from gtfk_mc._commands.cli import main

main()
