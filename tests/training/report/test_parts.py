import pytest

from training.report.parts import percent


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0.123, "+12.3%"),
        (-0.0062, "-0.62%"),
        (8e-8, "+0.00%"),
        (0, "+0.0%"),
        (None, "n/a"),
    ],
)
def test_a_percentage_has_a_sign_and_never_an_exponent(share, text):
    assert percent(share) == text
