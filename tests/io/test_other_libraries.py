import os
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import mdpkit as mk

MACHINE = """mdp
module machine
  wear : [0..2] init 0;
  down : bool init false;
  [run] !down & wear < 2 -> 0.75 : true + 0.25 : (wear'=wear+1);
  [run] !down & wear = 2 -> 0.5 : true + 0.5 : (down'=true);
  [mend] wear > 0 -> (wear'=0) & (down'=false);
endmodule
label "broken" = down;
rewards "cost"
  true : wear;
  [mend] true : 7;
endrewards
"""
QUEUE = """ctmc
module queue
  jobs : [0..3] init 0;
  [arrive] jobs < 3 -> 1.5 : (jobs'=jobs+1);
  [serve] jobs > 0 -> 2 : (jobs'=jobs-1);
endmodule
rewards "money"
  true : jobs;
  [serve] true : 5;
endrewards
"""


def built(saved, text, formula):
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(str(saved(text, "m.prism")), prism_compat=True)
    options = stormpy.BuilderOptions(True, True)
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    model = stormpy.build_sparse_model_with_options(program, options)
    return model, stormpy.model_checking(model, stormpy.parse_properties(formula, program)[0]).at(0)


def test_a_storm_mdp(saved):
    theirs, gain = built(saved, MACHINE, "Rmin=? [LRA]")
    model = mk.read(theirs)
    assert (model.sense, list(model.actions), model.states.start) == ("min", ["mend", "run"], (False, 0))
    assert model.states.sets["broken"].tolist() == model.states.variables["down"].tolist()
    assert mk.solve(model).gain == pytest.approx(gain, rel=1e-5)


def test_a_storm_ctmc_pays_actions_on_each_jump(saved):
    theirs, gain = built(saved, QUEUE, "R=? [LRA]")
    shares = 0.75 ** np.arange(4) / (0.75 ** np.arange(4)).sum()
    steady = mk.read(theirs).steady_state()
    assert steady.mean("jobs") == pytest.approx(shares @ np.arange(4))
    assert steady.gain == pytest.approx(gain, rel=1e-5)


def test_objects_shaped_like_those_of_quantecon():
    cube = np.array([[[1, 0], [0, 1]], [[0.5, 0.2], [0, 1]]])
    product = SimpleNamespace(R=np.array([[1, -1], [-np.inf, 2]]), Q=cube, beta=0.9, s_indices=None, a_indices=None)
    rows = sp.csr_matrix([[0, 1], [1, 0], [0, 1]])
    pairs = SimpleNamespace(R=np.array([2, 1, -1]), Q=rows, beta=0.9, s_indices=[1, 0, 0], a_indices=[1, 0, 1])
    for source in (product, pairs):
        assert mk.solve(mk.read(source), mk.Discounted(0.9)).values == pytest.approx([17, 20])
    chain = mk.read(SimpleNamespace(P=np.array([[0.9, 0.1], [0.3, 0.7]]), state_values=np.array([4.0, 8.0])))
    assert chain.steady_state().mean("state") == pytest.approx(5)


def test_prism_gets_no_comments_that_its_release_refuses(tmp_path):
    mk.write(mk.MarkovChain.from_rates([[0, 1], [1, 0]], rewards=[0, 1]), tmp_path / "m.tra")
    assert all("#" not in (tmp_path / f"m.{end}").read_text() for end in ("tra", "sta", "lab"))
    chain = mk.read(tmp_path / "m.tra")
    assert (chain.time, list(chain.states.sets)) == ("continuous", ["init", "deadlock"])


def test_storm_opens_rewards_of_zero_and_negative_ones_are_warned_of(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    mk.write(mk.MDP.from_arrays([np.eye(2)], [0, 0]), tmp_path / "m.tra", dialect="storm")
    model = stormpy.build_sparse_model_from_explicit(*(str(tmp_path / f"m.{end}") for end in ("tra", "lab", "srew")))
    assert model.nr_states == 2
    with pytest.warns(UserWarning, match="Storm will refuse.*negative"):
        mk.write(mk.MDP.from_arrays([np.eye(2)], [0, -1]), tmp_path / "m.tra", dialect="storm")


def test_companions_whose_names_differ_in_case(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        mk.write(mk.gallery.forest(), tmp_path / "Forest.tra")
    if not (tmp_path / "forest.tra").exists():
        os.link(tmp_path / "Forest.tra", tmp_path / "forest.tra")  # as where names ignore case
    assert mk.solve(mk.read(tmp_path / "forest.tra")).gain == pytest.approx(3.24)
