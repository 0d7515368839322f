"""The verdict of a benchmark: its totals, and what they leave out."""

from dataclasses import dataclass

from corp_env.findings import Finding
from training.report.bodies.benchmark import score_text, short_name
from training.report.parts import span
from training.results.benchmark import Summary
from training.results.schema import Interval, Number

_FEWEST_FOR_QUARTILES = 4
"""With fewer scores, the interquartile mean leaves none out, and repeats the mean."""


@dataclass(frozen=True)
class MeanScore(Finding):
    """The mean over the tasks and the seeds."""

    score: Number
    interval: Interval
    tasks: tuple[str, ...]
    is_whole_suite: bool

    def sentence(self) -> str:
        if self.is_whole_suite:
            scope = f"all {len(self.tasks)} tasks"
        else:
            scope = f"{', '.join(self.tasks)} alone"
        return f"Score {score_text(self.score)} ({span(self.interval, score_text)}) on {scope}."


@dataclass(frozen=True)
class InterquartileMean(Finding):
    """The mean of the middle half of the scores."""

    score: Number
    interval: Interval

    def sentence(self) -> str:
        interval = span(self.interval, score_text)
        return f"The interquartile mean is {score_text(self.score)} ({interval})."


@dataclass(frozen=True)
class PartOfSuite(Finding):
    """Some tasks were left out."""

    def sentence(self) -> str:
        return "This is a part of the suite, so compare it task by task, and not in total."


@dataclass(frozen=True)
class FailedTasks(Finding):
    """Making or playing a bidder raised an error on these tasks."""

    tasks: tuple[str, ...]

    def sentence(self) -> str:
        return f"There is no total, because these tasks failed: {', '.join(self.tasks)}."


@dataclass(frozen=True)
class MissingSeeds(Finding):
    """These tasks lack a seed that another has, as while several jobs fill one folder."""

    tasks: tuple[str, ...]

    def sentence(self) -> str:
        return (
            "There is no total yet, because these tasks lack a seed that another has: "
            f"{', '.join(self.tasks)}."
        )


@dataclass(frozen=True)
class OneSeed(Finding):
    """A single seed shows nothing of the spread between trainings."""

    def sentence(self) -> str:
        return "With one seed, the 95% intervals leave out the luck of any training."


@dataclass(frozen=True)
class IdenticalSeeds(Finding):
    """On every task all seeds scored alike, as when one bidder is returned for all of them."""

    seeds: int

    def sentence(self) -> str:
        return (
            f"All {self.seeds} seeds gave the same scores, so the 95% intervals leave out the luck "
            "of any training. Does the seed reach it?"
        )


@dataclass(frozen=True)
class SpreadOfSeeds(Finding):
    """The seeds scored differently, on all tasks but `identical_on`."""

    seeds: int
    identical_on: tuple[str, ...] = ()

    def sentence(self) -> str:
        words = f"The 95% intervals allow for the luck of {self.seeds} training seeds"
        if self.identical_on:
            words += f", except on {', '.join(self.identical_on)}, where all gave the same score"
        return f"{words}."


@dataclass(frozen=True)
class OtherScoringRuns(Finding):
    """The scores are not from the tasks' own runs."""

    scoring_seed: int

    def sentence(self) -> str:
        return (
            f"The runs are those of scoring seed {self.scoring_seed}, on which each reference "
            "scores 100. The published scores are from the tasks' own runs."
        )


def _seed_finding(summary: Summary) -> Finding:
    """What the intervals say about the luck of a training."""
    seeds = summary["seeds"]
    if seeds == 1:
        return OneSeed()
    identical_on = tuple(
        short_name(row["task"]) for row in summary["tasks"] if len(set(row["seed_scores"])) == 1
    )
    if len(identical_on) == len(summary["tasks"]):
        return IdenticalSeeds(seeds)
    return SpreadOfSeeds(seeds, identical_on)


def _findings_on_totals(summary: Summary) -> list[Finding]:
    """The totals with what they leave out, or else why there are none."""
    rows = summary["tasks"]
    failed = tuple(short_name(row["task"]) for row in rows if "error" in row)
    if failed:
        return [FailedTasks(failed)]
    lacking = [row for row in rows if len(row["seed_scores"]) < summary["seeds"]]
    if lacking:
        return [MissingSeeds(tuple(short_name(row["task"]) for row in lacking))]

    names = tuple(short_name(row["task"]) for row in rows)
    findings: list[Finding] = [
        MeanScore(summary["score"], summary["score_ci"], names, summary["complete"])
    ]
    if len(rows) * summary["seeds"] >= _FEWEST_FOR_QUARTILES:
        findings.append(InterquartileMean(summary["iqm"], summary["iqm_ci"]))
    if not summary["complete"]:
        findings.append(PartOfSuite())
    findings.append(_seed_finding(summary))
    return findings


def benchmark_findings(summary: Summary, scoring_seed: int | None = None) -> list[Finding]:
    """The verdict, with the total first."""
    findings = _findings_on_totals(summary)
    if scoring_seed is not None:
        findings.append(OtherScoringRuns(scoring_seed))
    return findings
