"""The adjoint against central bumps on the reference cases, with enough paths to see a bias.

    python bench/risk_bias.py

For each of CVA, DVA and FVA it prints the largest gap in any bucket and that gap's standard error,
as shares of the largest bucket of the same kind and factor. It takes about ten minutes.
"""

import numpy as np

import books
import gtfk_mc as mc
from run_case import build_book, build_market

# Where paths jump, bumps are noisy.
PATHS = {"c_csa": 2**22, "d_swaption_cap": 2**23, "f_bermudan": 2**24}


def main() -> None:
    print("| case | paths | CVA | DVA | FVA |\n|---|---|---|---|---|")
    for name in sorted(path.name.split(".")[0] for path in books.CASES.glob("*.expected.json")):
        case, paths = books.case(name), PATHS.get(name, 2**17)
        options = {"kinds": ["zero_rate", "hazard", "fx_spot"], "dates": case["exposure_dates"]}
        options["default_time"] = case.get("default_time", "dates")
        pulled, bumped = (
            mc.risk(build_market(case), build_book(case), method=method, paths=paths, **options)
            for method in ("adjoint", "bump")
        )
        gaps = []
        for key in {row[:2] for row in pulled.sensitivities}:
            ours, theirs = (np.array([row[4:] for row in x.select(*key)]) for x in (pulled, bumped))
            if theirs.size:
                largest = np.maximum(np.abs(theirs[:, :3]).max(axis=0), 1e-6)
                both = np.abs(ours - theirs)[:, :3], np.hypot(ours, theirs)[:, 3:]
                gaps.append(np.array(both) / largest)
        gap, error = np.concatenate(gaps, axis=1)
        cells = [f"{gap[k, m]:.2%} ± {error[k, m]:.2%}" for m, k in enumerate(gap.argmax(axis=0))]
        print(f"| {name} | {paths:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
