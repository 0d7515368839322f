"""The sections on the paper's claims: the strength of a test, regret, and equilibrium."""

from dataclasses import dataclass

from corp_env.findings import Finding
from training.report.bodies.audit import bounds_section, learning_sections
from training.report.parts import Section, Table, about, amount, gain_of, verdict
from training.report.tables import bites, exponent, regret_table
from training.results.bounds import BoundsResults, EpochRow, ErrorStudy
from training.results.equilibrium import EquilibriumResults, State
from training.results.regret import RegretCurve, RegretResults

_MOST_GROWTH_IF_LEVEL = 1.25
"""A ratio has levelled off if it grows by at most this factor from one window to the next."""

_DEPENDENT_CHECKS = (
    "Not every check adds evidence. Shading when losing and overbidding when winning follow from "
    "the bound on large deviations, and so does the bound on lies, up to chance near misses. The "
    "cost of shading and the reserve error hold for any buyer, so they test the simulator and not "
    "the paper. That leaves large deviations and the utility given up."
)
_ERROR_STUDY = (
    "A buyer bids 0 in a share of one window. For n periods and d features the paper bounds "
    "the squared error of the next estimate by a constant times (share of lies)^2 + "
    "log(n d) / n. The constant is unknown, so only the shape is tested: the largest ratio of "
    "the two should level off as n grows."
)
_ATTACKS = (
    "The excess is regret less that against a truthful buyer 0 on the same draws. Each run "
    "goes on past the last measured period, so that lies there can pay, and so has other "
    "draws than above. Patience is "
    "1 / log(1 / gamma). The theorems bound CORP's excess by a multiple of log(T)^2 times "
    "patience^2, but only for a buyer who maximises utility: one who keeps lying at a loss "
    "refutes nothing. The excess has an exponent only where it is surely positive. A "
    "small excess may only show a weak attacker: compare the bidders' gains. "
    "ppo, if it plays, learns what to add to the bids of a tuned analytic bidder."
)
_ROUNDS = (
    "A deviator is the best of a trained bidder, the best analytic one, one who withholds the bids "
    "that would lose, and a truthful one. Each deviation is judged from the period in which it is "
    "made. In the next round every buyer plays the best that was found for each part of the run. "
    "Utility and lies are per buyer, and for one liar his own."
)


@dataclass(frozen=True)
class ErrorRatioGrows(Finding):
    """The estimation error outgrows the paper's term from one window to the longest."""

    def sentence(self) -> str:
        return "It is still growing at the longest window, so these runs do not confirm the shape."


@dataclass(frozen=True)
class ErrorRatioLevels(Finding):
    """The estimation error keeps the shape of the paper's term."""

    def sentence(self) -> str:
        return "It does: at the longest window it is at most a quarter above the one before."


@dataclass(frozen=True)
class RegretBenchmark(Finding):
    """What the regret of some sellers is measured against."""

    sellers: tuple[str, ...]
    benchmark: str
    clearing: str

    def sentence(self) -> str:
        return (
            f"The regret of {' and '.join(self.sellers)} is what {self.benchmark} earns from "
            f"truthful buyers under {self.clearing} clearing, less the seller's own revenue."
        )


def benchmarks(results: RegretResults) -> list[RegretBenchmark]:
    """For each benchmark seller, a finding that names the sellers whose regret is measured against
    it. Results of earlier formats name no benchmark, and give none."""
    sellers_of: dict[str, list[str]] = {}
    for seller, study in results["sellers"].items():
        if "benchmark" in study:
            sellers_of.setdefault(study["benchmark"], []).append(seller)
    clearing = str(results["config"].get("clearing", "lazy"))
    return [
        RegretBenchmark(tuple(sellers), benchmark, clearing)
        for benchmark, sellers in sellers_of.items()
    ]


def error_trend(studies: list[ErrorStudy]) -> Finding | None:
    """Whether the largest ratio levels off over the last two windows. None if there is only one."""
    if len(studies) < 2:
        return None
    if max(studies[-1]["ratio"]) > _MOST_GROWTH_IF_LEVEL * max(studies[-2]["ratio"]):
        return ErrorRatioGrows()
    return ErrorRatioLevels()


def bounds_sections(results: BoundsResults) -> list[Section]:
    """The report of `corp-env bounds`: the checks, and how hard they tested the paper."""
    sections = [verdict(results), bounds_section(results, words=[], brief=True)]
    reference = results.get("reference")
    if reference:
        sections.append(_strength_section(results, reference))
    if results.get("link"):
        sections.append(_error_section(results["link"]))
    return sections + learning_sections(results)


def _strength_section(results: BoundsResults, reference: str) -> Section:
    """For each bidder and each epoch in which a bound bites, how hard that bound was tested."""
    reference_epochs = results["bounds"].get(reference)
    rows = []
    for name, epochs in results["bounds"].items():
        for epoch, reference_epoch in zip(epochs, reference_epochs or epochs, strict=True):
            if bites(epoch):
                rows.append(
                    _strength_row(name, epoch, reference_epoch if reference_epochs else None)
                )
    columns = ["bidder", "evidence", "length", "advantage", "of reference", "lies / bound"]
    table = Table("Strength of the evidence", columns, rows, labels=2)
    words = [
        "An epoch tests the paper only if the bidder's lies there are shown to pay. Advantages "
        f"here are discounted to the refit, and the reference is {reference}.",
        _DEPENDENT_CHECKS,
    ]
    return Section("How much was tested", words, "slack", [table], brief=True)


def _strength_row(name: str, epoch: EpochRow, reference: EpochRow | None) -> list[str]:
    """The table's row for one bidder in one epoch.

    `reference` is the same epoch of the bidder with whose advantage his is compared, if any.
    """
    advantage = epoch["at_refit"]
    share_of_reference = None
    if reference and reference["paid"] and reference["at_refit"] and advantage is not None:
        share_of_reference = advantage / reference["at_refit"]
    check = epoch["checks"]["lies"]
    share_of_bound = check["mean"] / check["bound"] if check["mean"] and check["bound"] else 0.0
    return [
        name,
        "a test" if epoch["paid"] else "no test",
        f"{epoch['length']:,}",
        about(advantage, epoch["at_refit_ci"]),
        amount(share_of_reference),
        f"{share_of_bound:.2g}",
    ]


def _error_section(studies: list[ErrorStudy]) -> Section:
    """The section on the seller's estimation error, with a row for each length of window."""
    rows = [
        [
            f"{study['periods']:,}",
            amount(study["error"][0]),
            amount(study["error"][-1]),
            amount(max(study["ratio"])),
        ]
        for study in studies
    ]
    columns = ["periods", "error, truthful", "error, all bids 0", "largest ratio"]
    table = Table("Estimation error", columns, rows, labels=0)
    words = [_ERROR_STUDY]
    trend = error_trend(studies)
    if trend:
        words.append(trend.sentence())
    return Section("Estimation error against lies", words, "error_by_lies", [table], brief=True)


def regret_sections(results: RegretResults) -> list[Section]:
    """The report of `corp-env regret`: its growth with a truthful buyer 0, and under each
    attack."""
    words = [f"{_who_bids(results)} An exponent is the slope of log mean regret on log size."]
    words += [benchmark.sentence() for benchmark in benchmarks(results)]
    table = regret_table(results)
    sections = [Section("Growth of regret", words, "regret_growth", [table], brief=True)]
    if results["config"].get("bidders"):
        table = _attack_table(results)
        sections.append(
            Section("Regret under attack", [_ATTACKS], "attack_regret", [table], brief=True)
        )
    return sections


def _who_bids(results: RegretResults) -> str:
    """The sentence that says how the buyers bid where the seller is not attacked."""
    rivals = results["config"].get("rivals", "truthful")
    labels = [str(rival) for rival in rivals] if isinstance(rivals, list) else [str(rivals)]
    if all(label == "truthful" for label in labels):
        return "Buyers are truthful."
    return f"Buyer 0 is truthful, and his rivals bid as {', '.join(labels)}."


def _attack_table(results: RegretResults) -> Table:
    """A row for each seller, attacker and axis (horizon or patience): the gain, regret and excess
    regret at the axis's largest size, and the exponents with which the last two grow."""
    rows = []
    for seller, study in results["sellers"].items():
        for bidder, attack in study["attacks"].items():
            for axis, growth in attack["growth"].items():
                attacker = attack if axis == "horizon" else attack["by_gamma"][-1]
                rows.append(
                    [
                        seller,
                        bidder,
                        axis,
                        gain_of(attacker),
                        _last_regret_cell(growth["regret"]),
                        _last_regret_cell(growth["excess"]),
                        exponent(growth["regret"]),
                        exponent(growth["excess"]),
                    ]
                )
    columns = ["seller", "bidder", "over", "gain", "regret", "excess", "exponent", "of excess"]
    return Table("Regret under attack, at the end of each range", columns, rows, labels=3)


def _last_regret_cell(curve: RegretCurve) -> str:
    """The regret at the curve's largest size, with its margin."""
    mean = curve["regret"][-1]
    error = curve["regret_error"][-1]
    return about(mean, None if error is None else [mean - error, mean + error])


def equilibrium_sections(results: EquilibriumResults) -> list[Section]:
    """The report of `corp-env equilibrium`: each round, beside no liar and a single one."""
    truthful, *later = results["rounds"]
    rows = [
        _state_row("all truthful", truthful, gain_of(truthful)),
        _state_row("one liar", results["one_liar"], ""),
    ]
    for state in later:
        rows.append(_state_row(f"all, round {state['round']}", state, gain_of(state)))
    columns = ["who lies", "utility", "lies per run", "seller's regret", "a deviator gains"]
    table = Table(f"Means over {results['config']['runs']:,} runs", columns, rows)
    return [
        verdict(results),
        Section("Rounds of best responses", [_ROUNDS], "rounds", [table], brief=True),
    ]


def _state_row(label: str, state: State, gain: str) -> list[str]:
    """The table's row for one set of strategies. `gain` is a deviator's, already as text."""
    regret = about(state["regret"], state["regret_ci"])
    return [label, amount(state["utility"]), amount(state["lies"]), regret, gain]
