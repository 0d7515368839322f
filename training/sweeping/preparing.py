"""From a cell to its key in the store and the job that computes it."""

import functools
import hashlib
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from corp_env.market.definition import Market
from corp_env.names import split_call
from corp_env.simulation.market_opening import open_market
from training import storage
from training.learning.recipes import RECIPES
from training.market_record import describe
from training.sweeping.cell_store import cell_key
from training.sweeping.job import FileReader, Job, Refusal, describe_error
from training.sweeping.sources import Sources, rival_references
from training.sweeping.sweep_file import Cell


@dataclass(frozen=True)
class PreparedCell:
    """A cell that is ready to be looked up or run."""

    key: str
    job: Job
    """It holds the user's files as they were when the key was made."""


@dataclass(frozen=True)
class _PreparedMarket:
    """What the cells of one market, seller and gamma have in common."""

    digest: str
    job: Job


def _without_folder(reference: str) -> str:
    """A seller or a rival without its file's folder: "a/b.py:C(x=1)" gives "b.py:C(x=1)"."""
    name, parameters = split_call(reference)
    return Path(name).name + parameters


def _market_digest(market: Market, sources: Sources, read: FileReader) -> str:
    """A digest of the market. The files that it names count by content, and not by folder."""
    settings = describe(market)
    settings["seller"] = _without_folder(settings["seller"])
    settings["rivals"] = [_without_folder(rival) for rival in rival_references(settings)]
    settings["fit"] = storage.plain(market.keywords.get("fit"))
    # Two rivals' files may have the same name, so which seat has which file counts too.
    settings["rival_files"] = [
        sources.files.index(sources.named[rival])
        for rival in rival_references(market.keywords)
        if rival in sources.named
    ]
    paths = [*sources.files, *sources.installed]
    contents = [(path.name, hashlib.sha256(read(path)).hexdigest()) for path in paths]
    return cell_key([settings, contents])


def _prepare_market(cell: Cell, read: FileReader) -> _PreparedMarket | Refusal:
    """Build the cell's market and read its files, or say why that fails.

    The seller is not played here. Its probe runs in the worker, where a crash costs one cell.
    """
    try:
        market = open_market(**cell.settings)
        sources = Sources.of(market)
        digest = _market_digest(market, sources, read)
        job = Job.of(cell.settings, cell.plan, cell.fit, sources, read)
    except (Exception, SystemExit) as error:  # a user's code may raise anything
        return Refusal(describe_error(error))
    return _PreparedMarket(digest, job)


def prepare(cells: list[Cell]) -> list[PreparedCell | Refusal]:
    """For each cell, its key and its job, or why its market cannot be built.

    The key covers the market, the user's files, the plan, the study, and how bidders are trained.
    """
    read_once = functools.cache(Path.read_bytes)
    how_bidders_train = [
        storage.attacker_versions(storage.versions()),
        [asdict(recipe) for recipe in RECIPES.values()],
    ]
    markets: dict[int, _PreparedMarket | Refusal] = {}
    prepared: list[PreparedCell | Refusal] = []
    for cell in cells:
        # Cells that differ only in algorithm and seed share one dict of settings.
        if id(cell.settings) not in markets:
            markets[id(cell.settings)] = _prepare_market(cell, read_once)
        market = markets[id(cell.settings)]
        if isinstance(market, Refusal):
            prepared.append(market)
            continue
        key = cell_key([market.digest, asdict(cell.plan), repr(cell.study), how_bidders_train])
        prepared.append(PreparedCell(key, replace(market.job, plan=cell.plan, study=cell.study)))
    return prepared
