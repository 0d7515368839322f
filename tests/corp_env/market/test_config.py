import codecs
import shutil
from pathlib import Path

import numpy as np
import pytest
from playing import make, play

from corp_env import InputError, read_config

TEXT = '# marché\nseller = "scorp"\ngamma = 0.9\nnoise_range = [0.1, 0.25]\n'


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "market.toml").write_bytes(data)
    keywords = read_config(tmp_path / "market.toml")
    assert keywords == {"seller": "scorp", "gamma": 0.9, "noise_range": [0.1, 0.25]}
    assert make(**keywords).unwrapped.market.known.noise_range == (0.1, 0.25)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"horizn = 5", "'horizn' in .*Did you mean 'horizon'"),
        (b"", "market.toml is empty"),
        (b"# gamma = 0.9\n\n", "market.toml is empty"),
        (b"gamma = ", "not valid TOML"),
        (b"format = 99\nnovelty = 1", "newer format 99"),
        (b'contexts = "gone.npy"', "gone.npy"),
        (b'contexts = "market.toml"', "not a NumPy array file"),
        (b'contexts = "objects.npy"', "not a NumPy array file"),
        (b'contexts = "short.npy"', "truncated"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(200)), "not text"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(data, words, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    np.save(tmp_path / "whole.npy", np.zeros((50, 2)))
    (tmp_path / "short.npy").write_bytes((tmp_path / "whole.npy").read_bytes()[:300])
    (tmp_path / "market.toml").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_config(tmp_path / "market.toml")


@pytest.mark.slow
@pytest.mark.parametrize("rivals", ['"shade"', '["truthful", "ppo.safetensors"]', '"own.py:Own"'])
def test_gym_make_takes_every_file_that_the_commands_take(rivals, tmp_path):
    shutil.copy(
        Path(__file__).parents[2] / "training/stored/format-1/policies/ppo.safetensors", tmp_path
    )
    (tmp_path / "own.py").write_text("import baselines\nOwn = lambda e: baselines.make('shade', e)")
    text = f"rivals = {rivals}\nn_buyers = 3\nhorizon = 20\nsteps = 1000\nruns = 5\nseed = 1"
    (tmp_path / "market.toml").write_text(text)
    history = play(make(**read_config(tmp_path / "market.toml")))[2]
    assert (history.bids[:, 2] < 0.99 * history.values[:, 2]).any()
