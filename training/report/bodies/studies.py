"""The sections on the paper's claims: the strength of a test, regret, and equilibrium."""

import math

from training.report.bodies.audit import bounds_section, learning_sections
from training.report.parts import Section, Table, about, amount, gain_of, verdict
from training.report.tables import bites, exponent, regret_table
from training.results.bounds import BoundsResults, ErrorStudy
from training.results.equilibrium import EquilibriumResults, State
from training.results.regret import RegretCurve, RegretResults

_DEPENDENT = (
    "Not every check adds evidence. Shading when losing and overbidding when winning follow from "
    "the bound on large deviations, and so does the bound on lies, up to chance near misses. The "
    "cost of shading and the reserve error hold for any buyer, so they test the simulator and not "
    "the paper. That leaves large deviations and the utility given up."
)


def _strength(results: BoundsResults) -> Table:
    reference, rows = results["bounds"].get(results["reference"] or ""), []
    for name, epochs in results["bounds"].items():
        for epoch, best in zip(epochs, reference or epochs, strict=True):
            if bites(epoch):
                ours, theirs = epoch["at_refit"], best["at_refit"]
                sure = reference and best["paid"]
                share = ours / theirs if sure and theirs and ours is not None else None
                check = epoch["checks"]["lies"]
                rows.append(
                    [
                        name,
                        "a test" if epoch["paid"] else "no test",
                        f"{epoch['length']:,}",
                        about(epoch["at_refit"], epoch["at_refit_ci"]),
                        amount(share),
                        f"{(check['mean'] or 0) / (check['bound'] or math.inf):.2g}",
                    ]
                )
    columns = ["bidder", "evidence", "length", "advantage", "of reference", "lies / bound"]
    return Table("Strength of the evidence", columns, rows, 2)


def _link(studies: list[ErrorStudy]) -> Section:
    worst = [max(study["ratio"]) for study in studies]
    rows = [
        [
            f"{study['periods']:,}",
            amount(study["error"][0]),
            amount(study["error"][-1]),
            amount(top),
        ]
        for study, top in zip(studies, worst, strict=True)
    ]
    words = [
        "A buyer bids 0 in a share of one window. For n periods and d features the paper bounds "
        "the squared error of the next estimate by a constant times (share of lies)^2 + "
        "log(n d) / n. The constant is unknown, so only the shape is tested: the largest ratio of "
        "the two should level off as n grows."
    ]
    if len(worst) > 1:
        grows = worst[-1] > 1.25 * worst[-2]
        words.append(
            "It is still growing at the longest window, so these runs do not confirm the shape."
            if grows
            else "It does: at the longest window it is at most a quarter above the one before."
        )
    columns = ["periods", "error, truthful", "error, all bids 0", "largest ratio"]
    table = Table("Estimation error", columns, rows, 0)
    return Section("Estimation error against lies", words, "error_by_lies", [table], brief=True)


def bounds_sections(results: BoundsResults) -> list[Section]:
    """The checks, and how much they tested."""
    parts = [verdict(results), bounds_section(results, [], True)]
    if results.get("reference"):
        words = [
            "An epoch tests the paper only if the bidder's lies there are shown to pay. Advantages "
            f"here are discounted to the refit, and the reference is {results['reference']}.",
            _DEPENDENT,
        ]
        parts.append(
            Section("How much was tested", words, "slack", [_strength(results)], brief=True)
        )
    parts += [_link(results["link"])] if results.get("link") else []
    return parts + learning_sections(results)


def _attack_table(results: RegretResults) -> Table:
    rows = [
        [
            seller,
            bidder,
            axis,
            gain_of(attack if axis == "horizon" else attack["by_gamma"][-1]),
            _last(both["regret"]),
            _last(both["excess"]),
            exponent(both["regret"]),
            exponent(both["excess"]),
        ]
        for seller, study in results["sellers"].items()
        for bidder, attack in study["attacks"].items()
        for axis, both in attack["growth"].items()
    ]
    columns = ["seller", "bidder", "over", "gain", "regret", "excess", "exponent", "of excess"]
    return Table("Regret under attack, at the end of each range", columns, rows, 3)


def _last(study: RegretCurve) -> str:
    mean, error = study["regret"][-1], study["regret_error"][-1]
    return about(mean, None if error is None else [mean - error, mean + error])


def regret_sections(results: RegretResults) -> list[Section]:
    """Growth with a truthful buyer 0, and then under each attack."""
    rivals = results["config"].get("rivals", "truthful")
    listed = rivals if isinstance(rivals, list) else [rivals]
    who = "Buyers are truthful."
    if set(map(str, listed)) - {"truthful"}:
        who = f"Buyer 0 is truthful, and his rivals bid as {', '.join(map(str, listed))}."
    words = [f"{who} An exponent is the slope of log mean regret on log size."]
    parts = [
        Section("Growth of regret", words, "regret_growth", [regret_table(results)], brief=True)
    ]
    if results["config"].get("bidders"):
        words = [
            "The excess is regret less that against a truthful buyer 0 on the same draws. Each run "
            "goes on past the last measured period, so that lies there can pay, and so has other "
            "draws than above. Patience is "
            "1 / log(1 / gamma). The theorems bound CORP's excess by a multiple of log(T)^2 times "
            "patience^2, but only for a buyer who maximises utility: one who keeps lying at a loss "
            "refutes nothing. The excess has an exponent only where it is surely positive. A "
            "small excess may only show a weak attacker: compare the bidders' gains. "
            "ppo, if it plays, learns what to add to the bids of a tuned analytic bidder."
        ]
        table = _attack_table(results)
        parts.append(Section("Regret under attack", words, "attack_regret", [table], brief=True))
    return parts


def equilibrium_sections(results: EquilibriumResults) -> list[Section]:
    """Each round, beside the truthful and the one-liar cases."""

    def row(label: str, state: State, gain: str = "") -> list[str]:
        regret = about(state["regret"], state["regret_ci"])
        return [label, amount(state["utility"]), amount(state["lies"]), regret, gain]

    first, *later = results["rounds"]
    rows = [row("all truthful", first, gain_of(first)), row("one liar", results["one_liar"])]
    rows += [row(f"all, round {state['round']}", state, gain_of(state)) for state in later]
    columns = ["who lies", "utility", "lies per run", "seller's regret", "a deviator gains"]
    words = [
        "A deviator is the best of a trained bidder, the best analytic one and a truthful one. In "
        "the next round every buyer plays as he did. Utility and lies are per buyer, and for one "
        "liar his own."
    ]
    table = Table(f"Means over {results['config']['runs']:,} runs", columns, rows)
    return [
        verdict(results),
        Section("Rounds of best responses", words, "rounds", [table], brief=True),
    ]
