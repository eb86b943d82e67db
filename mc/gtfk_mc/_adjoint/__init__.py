"""The derivatives of CVA, DVA and FVA with respect to every curve pillar and exchange rate.

Paths give the derivatives with respect to table entries (the `_path_*` modules). A reverse sweep
then carries those through the value tables and the fit (the `_table_*` modules). A "pull" is one
step of either: it turns the slopes to a result into the slopes to what that was made from.
"""
