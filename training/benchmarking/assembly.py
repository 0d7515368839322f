"""Putting a benchmark's results together, as results.json holds them."""

from collections.abc import Mapping, Sequence
from typing import cast

from corp_env.findings import sentences
from corp_env.suite.tasks import SUITE
from training import storage
from training.benchmarking.references import published
from training.benchmarking.request import Request
from training.benchmarking.summary import summarise
from training.benchmarking.verdict import benchmark_findings
from training.results.benchmark import BenchmarkResults, Method, SeedResult, Summary
from training.results.header import Config

Failures = Mapping[tuple[str, int], str]
"""By the task's id and the seed: what went wrong."""


def _first_error_of_each_task(failures: Failures, seeds: list[int]) -> dict[str, str]:
    """By the task's id. The error names its seed if there are several."""
    errors: dict[str, str] = {}
    for (task_id, seed), cause in failures.items():
        errors.setdefault(task_id, f"Seed {seed}: {cause}" if len(seeds) > 1 else cause)
    return errors


def _settings(method: Method, summary: Summary, seeds: list[int]) -> Config:
    """The settings that repeat the results. Seeds counted from 0 are given by their number."""
    settings: dict[str, object] = {}
    if method["bidder"] is not None:
        settings["bidders"] = [method["bidder"]]
    for key in ("name", "steps", "scoring_seed"):
        if method.get(key) is not None:
            settings[key] = method.get(key)
    settings["runs"] = sum(SUITE[row["task"]].runs for row in summary["tasks"])
    settings["seeds"] = len(seeds) if seeds == list(range(len(seeds))) else seeds
    return cast(Config, settings)


def assemble_results(
    request: Request, finished: Sequence[SeedResult], failures: Failures
) -> BenchmarkResults:
    """The results of the tasks and seeds that have finished or failed."""
    method = request.method
    seeds = sorted({result["seed"] for result in finished} | {seed for _, seed in failures})
    errors = _first_error_of_each_task(failures, seeds)
    summary = summarise(finished, errors, run_gains=request.run_gains)
    summary["seeds"] = len(seeds)  # also those that failed on every task
    return {
        **storage.new_results("benchmark"),
        "config": _settings(method, summary, seeds),
        "name": method["name"],
        "steps": method["steps"],
        "scoring_seed": method["scoring_seed"],
        "verdict": sentences(benchmark_findings(summary, method["scoring_seed"])),
        **summary,
        "published": published(),
    }


def method_of(results: BenchmarkResults) -> Method:
    """What stored results are the scores of."""
    bidders = results["config"].get("bidders")
    return {
        "name": results.get("name"),
        "steps": results.get("steps"),
        "scoring_seed": results.get("scoring_seed"),
        "bidder": bidders[0] if bidders else None,
        "version": results["versions"].get("corp-env", ""),
    }
