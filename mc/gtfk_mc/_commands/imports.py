"""Commands that bring a book over from another engine."""

import shlex
from pathlib import Path


def ore(
    ore_xml: Path, /, *, out: Path, results: Path | None = None, skip_unsupported: bool = False
) -> None:
    """Write a run file and its tables from ORE's inputs and results, and compare the values.

    Parameters
    ----------
    ore_xml
        ORE's master file, such as Input/ore.xml.
    out
        The folder to write. A file there that differs is never overwritten.
    results
        The folder with ORE's curves.csv, calibration.xml and npv.csv: by default its outputPath.
    skip_unsupported
        Go on without the trades that cannot be stated, and mark their netting sets as incomplete.
    """
    from gtfk_mc._commands.terminal import print_views
    from gtfk_mc._ore.importer import import_ore
    from gtfk_mc._ore.reconciliation import reconciliation_view

    found = import_ore(ore_xml, out, results=results, skip_unsupported=skip_unsupported)
    print_views([reconciliation_view(found.trades, found.run.market.currency)])
    left_out = len({each.id for each in found.skipped})
    print(f"\nTrades: {len(found.trades):,}; netting sets: {len(found.run.book):,}.", end=" ")
    print(f"Left out: {left_out:,}, which skipped.csv lists." if left_out else "None is left out.")
    command = shlex.join(["gtfk", "xva", str(out / "run.toml"), "--out", str(out / "out")])
    print(f"Value it with: {command}")
