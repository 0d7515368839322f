"""Reading rule.json, and refusing one that is foreign, newer or damaged."""

from typing import TypedDict

import msgspec

from corp_env.checks import choice
from corp_env.errors import InputError, one_line
from corp_env.files import PathLike, check_format, read_text
from corp_env.market.keywords import CLEARINGS, MAX_CAPPED_INDEX
from corp_env.sellers.interface import Knowledge
from corp_env.values.noise import make_noise
from corp_env.values.valuation import Valuation
from training.pricing.rule import Rule
from training.pricing.rule_format import RULE_FORMAT, RULE_KIND, RuleFile
from training.pricing.sellers import (
    RULE_VALUATIONS,
    is_personal,
    learns,
    reads_features,
    rule_seller,
)
from training.results.encoding import (
    CategoryEncoding,
    DateEncoding,
    Encoding,
    FeatureEncoding,
    NumberEncoding,
)

_REPAIR = "Use the rule.json that corp-env compare wrote."
_DATE_PARTS = (
    "trend",
    "weekend",
    "time of day, sine",
    "time of day, cosine",
    "season, sine",
    "season, cosine",
)
_FEATURE_TYPES: dict[str, type] = {
    "number": NumberEncoding,
    "date": DateEncoding,
    "category": CategoryEncoding,
}


class _EncodingOutline(TypedDict):
    """An `Encoding` whose features have yet to be checked, each against the type of its kind."""

    features: list[dict[str, object]]
    centre: list[float]
    scales: list[float]


def _require(condition: object, fault: str) -> None:
    """Raise an `InputError` with the message `fault` unless the condition holds."""
    if not condition:
        raise InputError(fault)


def _checked_width(feature: FeatureEncoding) -> int:
    """How many columns of a context the feature fills. An inconsistent encoding is refused."""
    fault = f"The encoding of {feature['column']!r} contradicts itself."
    if feature["kind"] == "category":
        needed = len(feature["levels"]) - 1 + int(feature["pooled"])
        _require(len(feature["names"]) == needed, fault)
        return needed
    parts = _DATE_PARTS if feature["kind"] == "date" else ("value",)
    _require(feature["lowest"] <= feature["highest"], fault)
    for output in feature["outputs"]:
        _require(output["spread"] > 0 and output["part"] in (*parts, "missing"), fault)
    if feature["kind"] == "number":
        _require(feature["transform"] != "log" or feature["lowest"] > 0, fault)
        _require(feature["transform"] != "asinh" or feature["knee"] > 0, fault)
    return len(feature["outputs"])


def _check_encoding(encoding: Encoding, dim: int) -> None:
    """Refuse an encoding that does not give contexts of `dim` numbers."""
    for stored in msgspec.convert(encoding, _EncodingOutline)["features"]:
        kind = choice("The kind of a feature", stored.get("kind"), tuple(_FEATURE_TYPES))
        msgspec.convert(stored, _FEATURE_TYPES[kind])
    width = 1 + sum(_checked_width(feature) for feature in encoding["features"])
    widths = {width, len(encoding["centre"]), len(encoding["scales"])}
    _require(widths == {dim}, f"The encoding does not give contexts of length {dim}.")


def _rebuilt_knowledge(file: RuleFile) -> Knowledge:
    """What the seller knew in the market that the file was written from."""
    stored = file["knowledge"]
    valuation = Valuation(choice("valuation", stored["valuation"], RULE_VALUATIONS), stored["unit"])
    if not valuation.linear:
        _require(stored["index_bound"] <= MAX_CAPPED_INDEX, "index_bound is too large.")
    noise = make_noise(stored["noise"], stored["noise_bound"])
    return Knowledge(
        n_buyers=len(file["seats"]) or 1,
        dim=stored["dim"],
        preference_bound=stored["preference_bound"],
        index_bound=stored["index_bound"],
        max_bid=stored["max_bid"],
        valuation=valuation,
        noise=noise,
        noise_range=(noise.bound, noise.bound),  # no seller of a rule doubts the noise
        ambiguity=None,
        clearing=choice("clearing", file["clearing"], CLEARINGS),
    )


def _check_seats(file: RuleFile) -> None:
    """Refuse seats that share a name, or whose preferences do not fit a context."""
    names = [seat["buyer"] for seat in file["seats"] if seat["buyer"] is not None]
    _require(len(set(names)) == len(names), "Two seats have one name.")
    for seat in file["seats"]:
        has_all = len(seat["preferences"]) == file["knowledge"]["dim"]
        _require(has_all, "A seat has too few or too many preferences.")


def _checked_rule(file: RuleFile) -> Rule:
    """The rule of a file whose entries have the right types, if they also agree with each other."""
    known = _rebuilt_knowledge(file)
    if file["encoding"] is not None:
        _check_encoding(file["encoding"], known.dim)
    _check_seats(file)
    seller = rule_seller(file["seller"], known)
    _require(is_personal(seller) == bool(file["seats"]), "The seats do not suit the seller.")
    if reads_features(seller) or learns(seller):
        _require(file["encoding"] and file["columns"], "It does not say how to read an item.")
    if learns(seller):
        _require("auction" in (file["columns"] or {}), "It names no column of auctions.")

    seller_for_others = None
    if file["seller_for_others"] is not None:
        seller_for_others = rule_seller(file["seller_for_others"], known)
        _require(not is_personal(seller_for_others), "seller_for_others tells buyers apart.")
    return Rule(file["label"], known.clearing, file, known, seller, seller_for_others)


def load_rule(path: PathLike) -> Rule:
    """Load the rule that a comparison of sellers has recommended. No code in the file is run.

    Args:
        path: A rule.json, as `compare` writes it for a market that was fitted to a log.

    Returns:
        The rule, whose method `reserves` prices items.

    Raises:
        InputError: If the file is missing, damaged, of a newer format, or no rule.
    """
    try:
        content = msgspec.json.decode(read_text(path))
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is cut short or is no rule: {error}. {_REPAIR}") from error
    if not isinstance(content, dict) or content.get("kind") != RULE_KIND:
        raise InputError(f"{path} is no rule. {_REPAIR}")
    check_format(content.get("format"), RULE_FORMAT, path)
    try:
        return _checked_rule(msgspec.convert(content, RuleFile))
    except (InputError, msgspec.ValidationError) as error:
        fault = one_line(str(error), width=300).rstrip(".")
        raise InputError(f"{path} is damaged: {fault}. {_REPAIR}") from error
