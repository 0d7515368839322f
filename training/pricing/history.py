"""Reading past bids as a fit reads a log, and putting them in the seats of a rule's market."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from corp_env.sellers.interface import Knowledge
from training.fitting.attendance import Roles, first_positions
from training.fitting.floors.layout import FlooredRows
from training.fitting.reading.blanks import filled_down
from training.fitting.reading.cells import LogTable
from training.fitting.reading.dates import read_known_dates
from training.fitting.reading.items import Items, encode_table
from training.fitting.reading.names import buyer_key, listing
from training.fitting.reading.rows import Log, Rows
from training.fitting.replay.item_features import date_auctions_by_first_bid
from training.fitting.replay.order import NotInOrderOfTime, order_of_time
from training.fitting.resemblance import has_one_amount_per_auction, has_one_bid_per_auction
from training.fitting.seats import NO_SEAT
from training.pricing import findings, tables
from training.pricing.rule_format import RuleFile, RuleSeat
from training.results.encoding import Encoding

_ENOUGH_AUCTIONS = 20
"""Fewer may look sorted, or like a list of winners, by chance."""
_MOST_ABOVE_CAP = 0.25
"""If a larger share of its bids lie above `max_bid`, a history is not of the log's market."""


@dataclass(frozen=True)
class History:
    """Past auctions, from the earliest to the latest. The first axis is the auction."""

    contexts: Floats
    floors: Floats
    bids: Floats
    """(auctions, seats), with NaN for an absent buyer."""
    hidden: Bools
    """(auctions, seats): the bids that are known only to be under the floor. Their amount is 0."""
    notes: list[Finding]


def _date_features(table: LogTable, encoding: Encoding) -> dict[str, Floats]:
    """The features that are dates, in seconds, by name."""
    dates = {}
    for feature in encoding["features"]:
        name = feature["column"]
        if feature["kind"] != "date":
            continue
        if table.kinds.get(name) == "date":
            dates[name] = table.typed_values[name]
        else:
            dates[name] = read_known_dates(table.cells[name], feature.get("day_first")).seconds
    return dates


def _read_rows(
    rule: RuleFile, roles: Roles, source: tables.Table, reading: tables.Reading
) -> tuple[Log, Items]:
    """The history's bids, floors and names, and the item of each of its rows.

    The features go through the rule's encoding, and so are not read into the `Log` anew.
    """
    columns = rule["columns"]
    assert columns is not None and roles.auction
    bid = columns["bid"]
    features = tables.feature_columns(rule)
    floor_name = tables.floor_column(rule)
    encoding = tables.encoding_of(rule)
    parties = [name for name in (roles.buyer, roles.auction) if name]
    wanted = [bid, *tables.item_columns(rule), *parties]

    table = reading.open(source, wanted).read(wanted)
    own_floor_name = None if floor_name in features else floor_name
    table = filled_down(table, roles.auction, features, roles.buyer, own_floor_name)
    items = encode_table(table, encoding, reading.decimal)

    money = [bid] if floor_name is None else [bid, floor_name]
    amounts = tables.read_amounts(table, money, encoding, reading.decimal)
    with_amounts = replace(
        table,
        notes=items.notes,
        kinds=table.kinds | dict.fromkeys(money, "number"),
        typed_values=table.typed_values | amounts,
    )
    log = Log(with_amounts, bid, [], [], reading.decimal, floor_name or columns.get("floor"))
    log.name_parties(roles.buyer, roles.auction)
    if items.doubtful_columns:
        doubtful = listing(list(items.doubtful_columns))
        log.drop(items.doubtful, f"{doubtful} is blank, unknown or far outside the log's")
    if not log.used.any():
        raise InputError(f"No row can be used: {log.dropped[-1]['reason']}.")
    log.dates = _date_features(table, encoding)
    return log, items


def _auctions_in_order(log: Log, roles: Roles) -> tuple[Rows, Rows, list[Finding]]:
    """Number the auctions from the earliest.

    This changes `log.dates`: each row gets the first date of its auction.

    Returns:
        The auction of each row in use, the first row of each auction, and notes on the order.
    """
    assert roles.auction
    rows = np.flatnonzero(log.used)
    auctions = pd.factorize(log.codes(roles.auction)[rows])[0]
    first_rows = rows[first_positions(auctions)]
    date_auctions_by_first_bid(log, roles.auction)
    order, order_notes = order_of_time(log, roles, first_rows)
    notes: list[Finding] = []
    for note in order_notes:
        if not isinstance(note, NotInOrderOfTime):
            notes.append(findings.OfHistory(note))
        elif len(first_rows) >= _ENOUGH_AUCTIONS:
            notes.append(findings.HistoryOutOfOrder(note.sorted_by))
    return np.argsort(order)[auctions], first_rows[order], notes


def _named_seat_by_row(log: Log, column: str, seats: list[RuleSeat]) -> Rows:
    """For each row, the seat that has its buyer's name, or `NO_SEAT`.

    Another spelling of the name counts, unless it fits two seats, or unless the history shows that
    it is another buyer's.
    """
    seat_by_name = {}
    for place, seat in enumerate(seats):
        if seat["buyer"] is not None:
            seat_by_name[seat["buyer"]] = place
    key_counts = Counter(map(buyer_key, seat_by_name))
    name_by_key = {buyer_key(name): name for name in seat_by_name}

    spelling_of_row, spellings = pd.factorize(log.cells[column].to_numpy(object))
    buyers = log.codes(column)[first_positions(spelling_of_row)]
    buyer_by_spelling = dict(zip(spellings, buyers, strict=True))
    seat_of_spelling = np.full(len(spellings), NO_SEAT)
    for place, (spelling, buyer) in enumerate(buyer_by_spelling.items()):
        key = buyer_key(spelling)
        if spelling in seat_by_name:
            seat_of_spelling[place] = seat_by_name[spelling]
        elif key_counts[key] == 1 and buyer_by_spelling.get(name_by_key[key], buyer) == buyer:
            seat_of_spelling[place] = seat_by_name[name_by_key[key]]
    return seat_of_spelling[spelling_of_row]


def _ranked_bids(log: Log, roles: Roles, seats: list[RuleSeat], auctions: Rows) -> pd.DataFrame:
    """Each buyer's highest bid in each auction, sorted by auction and then from the highest down.

    The columns are `auction`, `amount`, `hidden`, and `seat`, which is `NO_SEAT` for a buyer
    without one of his own. Such buyers are told apart by their number in the column `stranger`.
    """
    rows = np.flatnonzero(log.used)
    bids = pd.DataFrame(
        {"auction": auctions, "amount": log.bids[rows], "hidden": log.unbid[rows], "seat": NO_SEAT}
    )
    if roles.buyer:
        bids["seat"] = _named_seat_by_row(log, roles.buyer, seats)[rows]
        bids["stranger"] = np.where(bids["seat"] == NO_SEAT, log.codes(roles.buyer)[rows], -1)
        bids = bids[~log.unnamed(roles.buyer)[rows]]  # such a row only marks an unsold lot
    bids = bids.sort_values(["auction", "amount"], ascending=[True, False], kind="stable")
    if roles.buyer:
        bids = bids.drop_duplicates(["auction", "seat", "stranger"])
    return bids


def _with_shared_seats_dealt(bids: pd.DataFrame, shared: Rows, n_auctions: int) -> pd.DataFrame:
    """The bids that have a seat, once the highest of the others have been given the shared ones.

    As in a replayed log, it is random which shared seat gets the higher bid.
    """
    seats = bids["seat"].to_numpy(copy=True)
    if len(shared):
        is_other = seats == NO_SEAT
        auctions = bids["auction"].to_numpy()[is_other]
        ranks = np.arange(len(auctions)) - np.searchsorted(auctions, auctions)
        rotations = np.random.default_rng(0).integers(len(shared), size=n_auctions)
        dealt = shared[(ranks + rotations[auctions]) % len(shared)]
        seats[is_other] = np.where(ranks < len(shared), dealt, NO_SEAT)
    return bids.assign(seat=seats)[seats != NO_SEAT]


def _check_bids_against_cap(bids: pd.DataFrame, known: Knowledge) -> list[Finding]:
    """Refuse a history with many bids above `max_bid`, and return a note if it has a few."""
    n_above = int(np.sum(bids["amount"] > known.max_bid))
    if n_above > max(1, _MOST_ABOVE_CAP * len(bids)):
        raise InputError(
            f"{n_above:,} of {len(bids):,} bids lie above the market's max_bid, "
            f"{known.max_bid:,.6g}. Write them in the log's money, or fit a newer log."
        )
    return [findings.BidsCut(n_above, known.max_bid)] if n_above else []


def _notes_on_buyers(bids: pd.DataFrame, seats: list[RuleSeat]) -> list[Finding]:
    """Notes on the rule's buyers who never bid, and on bids for which it has no seat."""
    notes: list[Finding] = []
    seats_with_bids = set(bids["seat"].unique())
    silent = []
    for place, seat in enumerate(seats):
        if seat["buyer"] is not None and place not in seats_with_bids:
            silent.append(seat["buyer"])
    if silent:
        notes.append(findings.BuyersWithoutBids(silent))

    n_strangers = int(np.sum(bids["seat"] == NO_SEAT))
    if n_strangers and all(seat["buyer"] is not None for seat in seats):
        notes.append(findings.BidsWithoutSeat(n_strangers))
    return notes


def _lists_only_winners_or_prices(log: Log, auctions: Rows) -> bool:
    """Whether nearly every auction has one row, or one amount on all its rows.

    `auctions` is the auction of each row in use.
    """
    if auctions.max() + 1 < _ENOUGH_AUCTIONS:
        return False
    if has_one_bid_per_auction(np.bincount(auctions)):
        return True
    cleared = log.cleared[log.used]
    return has_one_amount_per_auction(log.bids[log.used][cleared], auctions[cleared])


def _with_hidden_bids_drawn(history: History, seats: list[RuleSeat], known: Knowledge) -> History:
    """The history in which a missing bid may have become one under the floor.

    Were all taken for absences, the seller would see only high bids, and would ask too much. Each
    is drawn with its probability under the model that was fitted to the log.
    """
    attendance = np.array([seat["attendance"] for seat in seats])
    means = history.contexts @ np.array([seat["preferences"] for seat in seats]).T
    floors = history.floors[:, None]
    under_floor = np.where(floors > 0, 1 - known.noise.survival(known.index(floors) - means), 0)
    came_and_missed = attendance * under_floor
    left_no_bid = 1 - attendance + came_and_missed
    uniforms = np.random.default_rng(0).random(history.bids.shape)
    drawn = np.isnan(history.bids) & (uniforms * left_no_bid < came_and_missed)
    if not drawn.any():
        return history
    return replace(
        history,
        bids=np.where(drawn, 0.0, history.bids),
        hidden=history.hidden | drawn,
        notes=[*history.notes, findings.HiddenBidsDrawn(int(drawn.sum()))],
    )


def _read_and_seat_bids(
    rule: RuleFile, known: Knowledge, source: tables.Table, reading: tables.Reading
) -> History:
    """Read a table of past bids, order its auctions by time, and put each bid in a rule's seat."""
    assert rule["columns"] is not None
    seats = rule["seats"]
    roles = Roles(buyer=rule["columns"].get("buyer"), auction=rule["columns"].get("auction"))
    log, items = _read_rows(rule, roles, source, reading)
    auctions, first_rows, order_notes = _auctions_in_order(log, roles)
    bids = _ranked_bids(log, roles, seats, auctions)
    if not known.valuation.linear:  # no value is 0 there, so a bid of 0 is as good as an absence
        bids = bids[(bids["amount"] > 0) | bids["hidden"]]

    notes: list[Finding] = [findings.OfHistory(note) for note in log.notes]
    notes += [findings.RowsDropped(dropped) for dropped in log.dropped]
    notes += order_notes
    notes += _check_bids_against_cap(bids, known)
    notes += _notes_on_buyers(bids, seats)
    if len(seats) > 1 and _lists_only_winners_or_prices(log, auctions):
        notes.append(findings.OneAmountPerAuction())

    shared = np.flatnonzero([seat["buyer"] is None for seat in seats])
    seated = _with_shared_seats_dealt(bids, shared, len(first_rows))
    cells = (seated["auction"].to_numpy(), seated["seat"].to_numpy())
    amounts = np.full((len(first_rows), len(seats)), np.nan)
    amounts[cells] = seated["amount"]
    hidden = np.zeros(amounts.shape, bool)
    hidden[cells] = seated["hidden"]

    history = History(items.contexts[first_rows], log.floors[first_rows], amounts, hidden, notes)
    if history.floors.any() and not FlooredRows(log, roles).may_hold_every_bid:
        history = _with_hidden_bids_drawn(history, seats, known)
    return replace(history, floors=np.maximum(history.floors, rule["least_reserve"]))


def read_history(
    rule: RuleFile, known: Knowledge, source: tables.Table, reading: tables.Reading
) -> History:
    """The auctions of a table that has the columns of the rule's log.

    Raises:
        InputError: If it is unreadable or ambiguous, lacks a column, has no row that can be used,
            or seems to be in other money than the log.
    """
    try:
        return _read_and_seat_bids(rule, known, source, reading)
    except InputError as error:
        raise InputError(f"In the history: {error}") from error
