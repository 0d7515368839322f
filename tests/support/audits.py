"""Reading the findings of a finished audit."""

from playing import make

from training.auditing.verdicts import verdict_findings


def findings_of(results, **keywords):
    """The verdict's findings by class, for the results of an audit of the market with these
    keywords. Each must stand in the stored verdict."""
    found = verdict_findings(results, make(**keywords).unwrapped.market)
    assert {finding.sentence() for finding in found} <= set(results["verdict"])
    return {type(finding): finding for finding in found}
