"""The sections of a benchmark's report."""

from collections.abc import Sequence

from training.report.parts import TOO_FEW, Section, Table, percent, span, verdict
from training.results.benchmark import BenchmarkResults, Periods, Published, TaskRow
from training.results.schema import Interval, Number

_GROUP_TITLES = {
    "interface": "Published, through the Gymnasium interface alone",
    "privileged": "Published, with what a buyer cannot see",
}
_WARM_START_MARK = "*"
_SCALE = "Truthful bidding scores 0, the reference 100, and nobody can expect to pass a ceiling."
_BUDGETS = (
    "Here a learner's steps are all the periods of its training runs, whereas --steps counts only "
    "those in which our algorithms bid. The periods of pilot runs, which set the scale of its "
    "inputs, come on top. So do those that tuned a formula from which it started, on the tasks "
    f"marked {_WARM_START_MARK}. Both rows give the most on any task. "
    "Where a task has no score, the method was not run on it."
)


def short_name(task_id: str) -> str:
    """A task's name without the rest of its id."""
    return task_id.removeprefix("corp_env/Bench-").removesuffix("-v0")


def score_text(score: Number) -> str:
    """A score with one decimal."""
    return "n/a" if score is None else f"{score:z.1f}"


def seed_scores_text(row: TaskRow) -> str:
    """The score of each seed of a task, as in "71.0 (seed 0), 74.5 (seed 1)"."""
    seeds = row.get("training_seeds", range(len(row["seed_scores"])))
    pairs = zip(row["seed_scores"], seeds, strict=False)
    return ", ".join(f"{score_text(score)} (seed {seed})" for score, seed in pairs)


def _with_margin(score: Number, interval: Interval) -> str:
    """A whole score with half the width of its interval."""
    if score is None:
        return "n/a"
    low, high = interval
    margin = TOO_FEW if low is None or high is None else f"±{(high - low) / 2:.0f}"
    return f"{score:z.0f} {margin}"


def _task_cell(method: Published, task_id: str) -> str:
    """A published score on one task, marked if it had a warm start. Empty if there is none."""
    row = next((row for row in method["tasks"] if row["task"] == task_id), None)
    if row is None:
        return ""
    cell = _with_margin(row["score"], row["score_ci"])
    periods = method.get("periods", {}).get(task_id)
    if periods is not None and periods["warm_start"] > 0:
        cell += _WARM_START_MARK
    return cell


def _total_cells(method: Published, task_ids: Sequence[str]) -> dict[str, str]:
    """A method's totals by the title of their row, if they are of just the tasks shown."""
    if not method["complete"] or len(method["tasks"]) != len(task_ids):
        return {}
    return {
        "Mean": _with_margin(method["score"], method["score_ci"]),
        "Interquartile mean": _with_margin(method["iqm"], method["iqm_ci"]),
    }


def _cost_cells(method: Published, task_ids: Sequence[str]) -> dict[str, str]:
    """What a learner's training took on the tasks shown, by the title of its row."""
    if not method["steps"]:
        return {}
    cells = {"Seeds": str(method["seeds"]), "Steps": f"{method['steps']:,.0f}"}
    by_task = method.get("periods", {})
    spent: list[Periods] = [by_task[task_id] for task_id in task_ids if task_id in by_task]
    most_in_pilot = max((periods["pilot"] for periods in spent), default=0)
    most_in_warm_start = max((periods["warm_start"] for periods in spent), default=0)
    if most_in_pilot:
        cells["Pilot periods"] = f"{most_in_pilot:,}"
    if most_in_warm_start:
        cells["Warm start's periods"] = f"{most_in_warm_start:,}"
    return cells


def _rows_from_columns(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    """A row for each title that any column has a cell for. The other cells are left empty."""
    titles = dict.fromkeys(title for column in columns for title in column)
    return [[title, *(column.get(title, "") for column in columns)] for title in titles]


def published_table(title: str, methods: Sequence[Published], task_ids: Sequence[str]) -> Table:
    """Published scores, with a column for each method: the tasks, the totals and the costs."""
    rows = []
    for task_id in task_ids:
        rows.append([short_name(task_id), *(_task_cell(method, task_id) for method in methods)])
    rows += _rows_from_columns([_total_cells(method, task_ids) for method in methods])
    rows += _rows_from_columns([_cost_cells(method, task_ids) for method in methods])
    return Table(title, ["Task", *(method["name"] for method in methods)], rows)


def published_tables(methods: Sequence[Published], task_ids: Sequence[str]) -> list[Table]:
    """One table for the methods that use the interface alone, and one for the others."""
    tables = []
    for group, title in _GROUP_TITLES.items():
        members = [method for method in methods if method["group"] == group]
        if members:
            tables.append(published_table(title, members, task_ids))
    return tables


def _scores_title(results: BenchmarkResults) -> str:
    """The title of the method's table, with its name and its steps where they are known."""
    title = "Scores"
    if results.get("name"):
        title += f" of {results['name']}"
    if results.get("steps"):
        title += f" after {results['steps']:,} steps"
    return title


def _scores_table(results: BenchmarkResults) -> Table:
    """The method's mean score on each task."""
    rows = []
    for row in results["tasks"]:
        interval = "failed" if "error" in row else span(row["score_ci"], score_text)
        rows.append(
            [
                short_name(row["task"]),
                score_text(row["score"]),
                interval,
                percent(row["gain"]),
                score_text(row["ceiling"]),
            ]
        )
    columns = ["Task", "Score", "95% interval", "Gain", "Ceiling's score"]
    return Table(_scores_title(results), columns, rows)


def _seed_tables(results: BenchmarkResults) -> list[Table]:
    """The score of each seed on each task, if there are several seeds."""
    if results["seeds"] == 1:
        return []
    rows = [[short_name(row["task"]), seed_scores_text(row)] for row in results["tasks"]]
    return [Table("Each seed", ["Task", "Scores"], rows, labels=2)]


def benchmark_sections(results: BenchmarkResults) -> list[Section]:
    """The verdict, the scores, and those that are published."""
    rows = results["tasks"]
    failures = [f"{short_name(row['task'])}: {row['error']}" for row in rows if "error" in row]
    own_tables = [_scores_table(results), *_seed_tables(results)]
    others = published_tables(results["published"], [row["task"] for row in rows])
    periods_were_counted = any("periods" in method for method in results["published"])
    return [
        verdict(results),
        Section("Failed", failures, opens=True),
        Section("Each task", [_SCALE], "task_scores", own_tables, brief=True),
        Section("Published results", [_BUDGETS] if periods_were_counted else [], tables=others),
    ]
