import json
from pathlib import Path

import numpy as np
import pytest

from corp_env.plain import holds_numpy_or_path, to_plain


def test_nested_values_come_out_as_json_would_return_them():
    given = {"table": np.eye(2), "more": (np.int64(3), [Path("a.npy"), np.True_], None)}
    expected = {"table": [[1.0, 0.0], [0.0, 1.0]], "more": [3, ["a.npy", True], None]}
    assert to_plain(given) == expected
    assert json.dumps(to_plain(given)) == json.dumps(expected)


def test_the_leaf_converter_gets_every_item_after_it_is_made_plain():
    given = {"a": np.array([1.5]), "b": (Path("x"), range(2))}
    assert to_plain(given, type) == {"a": [float], "b": [str, range]}


@pytest.mark.parametrize("item", [np.zeros(1), np.float64(1), Path("x")])
def test_numpy_values_and_paths_are_found_at_any_depth(item):
    assert holds_numpy_or_path({"a": [1, (item,)]})
    assert not holds_numpy_or_path(to_plain({"a": [1, (item,)]}))
