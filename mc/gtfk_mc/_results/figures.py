"""The names of a result's figures."""

TITLES = {"npv": "NPV", "cva": "CVA", "dva": "DVA", "fca": "FCA", "fba": "FBA", "fva": "FVA"}
TITLES |= {"mva": "MVA", "colva": "ColVA", "kva": "KVA"}
ADJUSTMENTS = tuple(TITLES)[1:]
FIGURES = (*TITLES, *(f"{name}_error" for name in ADJUSTMENTS))
# The adjustments that have sensitivities. Tables always show the first three.
TOTALS = ("cva", "dva", "fva", "mva", "colva", "kva")
HEDGED = TOTALS[:3]
_EXPOSURES = "epe", "ene", "pfe"
PROFILES = (
    *_EXPOSURES,
    "epe_error",
    "ene_error",
    "collateral",
    "initial_margin",
    "pfe_error",
    "capital",
)
# A profile's title and colour, in charts.
LINES = {
    "epe": ("EPE", "#0b6bcb"),
    "ene": ("ENE", "#d9730d"),
    "pfe": ("PFE", "#7a3fc0"),
    "uncollateralised_epe": ("EPE without collateral", "#7b8794"),
    "initial_margin": ("initial margin", "#1f8a70"),
    "capital": ("capital", "#b3261e"),
}
