"""ORE's netting sets, as the terms of our CSAs."""

import math
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._ore.nodes import Node, Reading, UnsupportedError, among, as_days, as_flag, as_number
from gtfk_mc._ore.portfolio import netting_set_id
from gtfk_mc._ore.setup import Setup

Terms = dict[str, Any]
_as_silent_party = among({"Bilateral": None, "CallOnly": "own_threshold", "PostOnly": "threshold"})
_as_flows = among({"BothPay": "paid", "NonePay": "stopped", "Unspecified": None})


class Netting:
    """`csas` and `problems` are by netting set. `is_sticky` is the simulation's MporMode."""

    def __init__(self, setup: Setup, base: str, is_sticky: bool) -> None:
        self._setup, self._base, self._is_sticky = setup, base, is_sticky
        self.csas, self.problems = dict[str, Terms](), dict[str, list[UnsupportedError]]()
        self.path, root = setup.xml("csaFile", "NettingSetDefinitions", "xva", "saccr", "bacva")
        for element in root:
            name = netting_set_id(node := Node(element, f"{self.path.name}/NettingSet", Reading()))
            if name in self.problems:
                raise InputError(f"{self.path}: the netting set {name} is defined twice: keep one")
            node.ignore("Counterparty", "CounterParty", "RiskWeight")
            terms = node.reading.attempt(node, self._csa)
            self.problems[name] = node.reading.finish()
            self.csas |= {name: terms} if terms else {}
        path, root = setup.xml("collateralBalancesFile", "CollateralBalances")
        for element in root:
            name = netting_set_id(node := Node(element, f"{path.name}/CollateralBalance"))
            balance = node.get("VariationMargin", as_number, None)
            if name in self.csas and balance is not None:
                node.expect("Currency", str, base)
                self.csas[name]["opening_balance"] = balance
                self.problems[name] += node.reading.problems

    def _csa(self, node: Node) -> Terms | None:
        if not node.get("ActiveCSAFlag", as_flag, False):
            return node.ignore("CSADetails")  # type: ignore[func-returns-value]
        csa = node.child("CSADetails")
        if csa.get("CSACurrency", default=self._base) != self._base:
            csa.refuse("CSACurrency", f"only collateral in {self._base} is supported")
        terms: Terms = {}
        for ours, theirs in (("threshold", "Threshold"), ("mta", "MinimumTransferAmount")):
            terms[ours] = csa.get(f"{theirs}Receive", as_number, 0.0)
            terms[f"own_{ours}"] = csa.get(f"{theirs}Pay", as_number, 0.0)
        if silent := csa.get("Bilateral", _as_silent_party, None):
            terms[silent] = math.inf
        held = csa.child("IndependentAmount")
        held.expect("IndependentAmountType", str, "FIXED")
        if amount := held.get("IndependentAmountHeld", as_number, 0.0):
            terms |= {"independent_amount": amount, "independent_amount_rule": "isda"}
        calls = csa.child("MarginingFrequency")
        calls.expect("PostFrequency", str, every := calls.get("CallFrequency", default="1D"))
        terms |= {} if every == "1D" else {"call_every": every}
        terms["mpor_days"] = csa.get("MarginPeriodOfRisk", as_days, 14)
        flows = self._setup.get("xva", "mporCashFlowMode", _as_flows, None)
        terms["mpor_flows"] = flows or ("stopped" if self._is_sticky else "paid")
        spread = csa.get("CollateralCompoundingSpreadReceive", as_number, 0.0)
        if csa.get("CollateralCompoundingSpreadPay", as_number, 0.0) != spread:
            csa.refuse("CollateralCompoundingSpreadPay", "only one spread, both ways, is supported")
        terms |= {"collateral_spread": spread} if spread else {}
        # ORE too holds cash in the CSA's currency, whatever else is eligible.
        csa.ignore("Index", "EligibleCollaterals", "CalculateIMAmount", "CalculateVMAmount")
        csa.ignore("NonExemptIMRegulations")
        return terms | self._initial_margin(csa, terms["mpor_days"])

    def _initial_margin(self, csa: Node, days: int) -> Terms:
        get = self._setup.get
        if not (
            csa.get("ApplyInitialMargin", as_flag, False) and get("xva", "dim", as_flag, False)
        ):
            csa.ignore("InitialMarginType")
            return {}
        csa.expect("InitialMarginType", str, "Bilateral")
        if get("xva", "dimHorizonCalendarDays", as_days, days) != days:
            csa.refuse("MarginPeriodOfRisk", "it must be the dimHorizonCalendarDays")
        warn("initial margin is the move's quantile on each path, and is not scaled to a balance")
        return {"initial_margin_quantile": get("xva", "dimQuantile", as_number, 0.99)}
