"""Writing files so that neither a crash nor a second command loses anything."""

from corp_env.moved import forwarding
from training.results.header import Results
from training.storage.atomic import write_atomic, write_together
from training.storage.claims import claim, claimed, files_with_a_lock, is_locked, locked
from training.storage.formats import (
    RESULTS_FORMAT,
    attacker_versions,
    csv_text,
    json_text,
    new_results,
    plain,
    versions,
    write_results,
)

__all__ = [
    "RESULTS_FORMAT",
    "Results",
    "attacker_versions",
    "claim",
    "claimed",
    "csv_text",
    "files_with_a_lock",
    "is_locked",
    "json_text",
    "locked",
    "new_results",
    "plain",
    "versions",
    "write_atomic",
    "write_results",
    "write_together",
]

__getattr__ = forwarding(__name__)
