"""Findings: the typed statements of which verdicts, caveats and warnings are made.

Code and tests look at a finding's class and fields. Only a report or a warning needs its sentence.
"""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing that was found. A subclass holds the figures as fields, and puts them in words."""

    def sentence(self) -> str:
        """The finding in words, for a report or a warning."""
        raise NotImplementedError


def sentences(findings: Iterable[Finding]) -> list[str]:
    """The findings in words, in order."""
    return [finding.sentence() for finding in findings]
