"""`extends`."""

import pytest

from testbed.errors import BadInput
from tests.support import scenario


@pytest.fixture
def saved(tmp_path):
    def save(text, name="mine.toml"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    return save


def test_a_file_says_only_what_differs(saved):
    mine = saved('extends = "near-far"\nslots = 7\n[ue.slow.channel]\nsnr_db = 9')
    assert scenario(mine) == scenario("near-far", 7, ue__slow__channel__snr_db=9)


def test_paths_start_from_the_file_that_names_them_and_the_nearest_file_wins(saved):
    saved('extends = "paper"\nslots = 3\nseed = 4', "lab/base.toml")
    saved('extends = "base.toml"\nseed = 5', "lab/bench.toml")
    assert scenario(saved('extends = "lab/bench.toml"')) == scenario("paper", 3, 5)


def test_a_key_replaces_its_alternative_and_weights_replace_weights(saved):
    mine = saved('extends = "paper"\ncarrier.arfcn = 636667\n[ue.slow.channel]\nloss_db = 50\nmodel = { TDL-D = 1 }')
    expected = {"carrier.arfcn": 636667, "ue.slow.channel.loss_db": 50, "ue.slow.channel.model": "TDL-D"}
    assert scenario(mine) == scenario("paper", **expected)


def test_false_takes_a_table_away(saved):
    assert list(scenario(saved('extends = "paper"\nue.fast = false')).ue) == ["slow"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "near_far"', r"mine.toml cannot extend .*did you mean.*near-far"),
        ('extends = "~no-such-user/x.toml"', "there is no file or preset"),
        ('extends = "mine.toml"', "closes a circle"),
        ('extends = ["paper", "nr"]', "one preset's name or one file's path"),
        ('[gnb]\nextends = "paper"', "at the top of a file"),
        ('extends = "paper"\n[ue.slwo]\npower_db = 3', "ue.slwo"),
    ],
)
def test_mistakes_are_named(saved, text, message):
    with pytest.raises(BadInput, match=message):
        scenario(saved(text))


def test_a_chain_has_a_limit(saved):
    for n in range(20):
        last = saved(f'extends = "{n - 1}.toml"' if n else 'extends = "paper"', f"{n}.toml")
    with pytest.raises(BadInput, match="the limit is 16"):
        scenario(last)
