"""A case as ORE's inputs and results, made without ORE."""

import datetime

import numpy as np

import gtfk_mc as mc
import ore_inputs


def write(case, folder, weeks=1700):
    """ORE's inputs, and the curves.csv that it would write from them."""
    (folder / "output").mkdir(parents=True)
    ore_inputs.write_inputs(case, ore_inputs.DEFAULTS, folder)
    asof = datetime.date.fromisoformat(case["asof"])
    pillars = [x for rows in case["curves"].values() for x, _ in rows]
    pillars += [x for party in ore_inputs.PARTIES.values() for x, _ in case[party]["hazard"]]
    days = np.union1d(7 * np.arange(1, weeks + 1), [ore_inputs.days(case, x) for x in pillars])
    days, columns = days[(days > 0) & (days <= 7 * weeks)], {}
    for currency, rows in case["curves"].items():
        ends, factors = zip(*(x for x in rows if x[0] > case["asof"]), strict=True)
        columns[currency] = mc.discount_curve(asof, ends, discount_factors=factors).value(
            days / 365
        )
    columns |= {name: columns[name[:3]] for name in ore_inputs.indices(case) if name[:3] in columns}
    for name, key in ore_inputs.FUNDING.items():
        columns[name] = columns[case["base_currency"]] * np.exp(-case["funding"][key] * days / 365)
    for name, key in ore_inputs.PARTIES.items():
        ends, hazards = zip(*case[key]["hazard"], strict=True)
        columns[name] = mc.survival_curve(asof, ends, hazards=hazards).value(days / 365)
    lines = [",".join(["#Tenor", "Date", *columns])]
    for day, row in zip(days.tolist(), np.transpose([*columns.values()]).tolist(), strict=True):
        lines.append(",".join(map(str, [f"{day}D", asof + datetime.timedelta(day), *row])))
    (folder / "output" / "curves.csv").write_text("\n".join(lines))
    return folder / "ore.xml"
