import json
import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from mdpkit.errors import ModelError
from mdpkit.io.atomic import write_atomic, write_together
from mdpkit.io.strict_json import to_json


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space"), ModelError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failure_leaves_every_old_file_and_no_litter(tmp_path, failure, raised):
    def fail(stream):
        stream.write(b"half")
        raise failure

    first, second = tmp_path / "first", tmp_path / "second"
    write_together({first: "old", second: b"old"})
    with pytest.raises(raised):
        write_together({first: "new", second: fail})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first": "old", "second": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_atomic(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_bad_places_are_named(tmp_path):
    with pytest.raises(ModelError, match="folder does not exist"):
        write_atomic(tmp_path / "missing" / "file", "")
    with pytest.raises(ModelError, match="not a file"):
        write_atomic(tmp_path, "")


def test_json_is_strict():
    @dataclass
    class Holder:
        values: object

    frame = pd.DataFrame({"n": pd.array([1, None], "Int64"), "x": [np.inf, 0.1]}, index=pd.Index(["a", "b"], name="id"))
    text = to_json({"held": Holder(np.array([np.nan, 2])), "frame": frame, "yes": np.True_})
    assert json.loads(text, parse_constant=pytest.fail) == {
        "held": {"values": [None, 2]},
        "frame": [{"id": "a", "n": 1, "x": None}, {"id": "b", "n": None, "x": 0.1}],
        "yes": True,
    }
