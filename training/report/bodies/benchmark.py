"""The sections of a benchmark's report."""

from training.report.parts import TOO_FEW, Section, Table, percent, span, verdict
from training.results.benchmark import BenchmarkResults, Published, Score, Summary
from training.results.schema import Number

_GROUPS = {
    "interface": "Published, through the Gymnasium interface alone",
    "privileged": "Published, with what a buyer cannot see",
}


def short_name(task_id: str) -> str:
    """A task's name without the rest of its id."""
    return task_id.removeprefix("corp_env/Bench-").removesuffix("-v0")


def _score(value: Number) -> str:
    return "n/a" if value is None else f"{value:z.1f}"


def _with_margin(row: Score) -> str:
    low, high = row["score_ci"]
    margin = TOO_FEW if low is None or high is None else f"±{(high - low) / 2:.0f}"
    return "n/a" if row["score"] is None else f"{row['score']:z.0f} {margin}"


def conclusion(found: Summary) -> list[str]:
    """The totals in words, with what they leave out."""
    names = [short_name(row["task"]) for row in found["tasks"]]
    if failed := [short_name(row["task"]) for row in found["tasks"] if "error" in row]:
        return [f"There is no total, because these tasks failed: {', '.join(failed)}."]
    scope = f"all {len(names)} tasks" if found["complete"] else f"{', '.join(names)} alone"
    words = [f"Score {_score(found['score'])} ({span(found['score_ci'], _score)}) on {scope}."]
    if len(names) * found["seeds"] >= 4:
        middle = f"{_score(found['iqm'])} ({span(found['iqm_ci'], _score)})"
        words.append(f"The interquartile mean is {middle}.")
    if not found["complete"]:
        words.append("This is a part of the suite, so compare it task by task, and not in total.")
    if found["seeds"] == 1:
        return [*words, "With one seed, the 95% intervals leave out the luck of any training."]
    return [*words, f"The 95% intervals allow for the luck of {found['seeds']} training seeds."]


def comparison(title: str, methods: list[Published], tasks: list[str]) -> Table:
    """Published scores, with a column for each method. Totals are shown for whole suites."""
    scores = [{row["task"]: _with_margin(row) for row in one["tasks"]} for one in methods]
    rows = [[short_name(task), *(own.get(task, "") for own in scores)] for task in tasks]
    whole = [one["complete"] and len(tasks) == len(one["tasks"]) for one in methods]
    if any(whole):
        middles = [Score(score=one["iqm"], score_ci=one["iqm_ci"]) for one in methods]
        for name, totals in (("Mean", methods), ("Interquartile mean", middles)):
            rows.append([name, *(_with_margin(a) * b for a, b in zip(totals, whole, strict=True))])
    rows.append(["Steps", *(f"{one['steps']:,.0f}" if one["steps"] else "" for one in methods)])
    rows.append(["Seeds", *(str(one["seeds"]) if one["steps"] else "" for one in methods)])
    return Table(title, ["Task", *(one["name"] for one in methods)], rows)


def benchmark_sections(results: BenchmarkResults) -> list[Section]:
    """The verdict, the scores, and those that are published."""
    tasks = results["tasks"]
    rows = [
        [
            short_name(row["task"]),
            _score(row["score"]),
            "failed" if "error" in row else span(row["score_ci"], _score),
            percent(row["gain"]),
            _score(row["ceiling"]),
        ]
        for row in tasks
    ]
    table = Table("Scores", ["Task", "Score", "95% interval", "Gain", "Ceiling's score"], rows)
    scale = "Truthful bidding scores 0, the reference 100, and nobody can expect to pass a ceiling."
    failures = [f"{short_name(row['task'])}: {row['error']}" for row in tasks if "error" in row]
    others = [
        comparison(title, methods, [row["task"] for row in tasks])
        for group, title in _GROUPS.items()
        if (methods := [one for one in results["published"] if one["group"] == group])
    ]
    return [
        verdict(results),
        Section("Failed", failures, opens=True),
        Section("Each task", [scale], "task_scores", [table], brief=True),
        Section("Published results", tables=others),
    ]
