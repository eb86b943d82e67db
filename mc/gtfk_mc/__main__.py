"""`python -m gtfk_mc` is the `gtfk` command."""

from gtfk_mc._cli import main

main()
