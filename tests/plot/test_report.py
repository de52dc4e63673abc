import base64
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mdpkit as mk
from mdpkit import gallery, rental
from mdpkit.plot import report
from mdpkit.plot.pages.wording import policy_in_words


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.words, self.links = [], [], []
        self.feed(source[source.index("<body>") :])
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += [data.strip()] * bool(data.strip())

    def result_of(self, check):
        return self.words[self.words.index(check) + 1]


def test_a_solution_is_told_first_and_then_checked():
    page = Page(report(mk.solve(gallery.admission_control())))
    assert page.words[1:4] == [
        "The best policy earns 13.584 per unit of time in the long run.",
        "When jobs is from 0 to 5: admit.",
        "When jobs is from 6 to 30: reject.",
    ]
    assert [page.result_of(name) for name in ("Steady state", "Simulation", "pymdptoolbox")] == ["agrees"] * 3
    assert "Warning" not in page.text
    assert not plt.get_fignums()


def test_a_wrong_gain_is_caught_by_every_check():
    solution = mk.solve(gallery.forest())
    page = Page(report(replace(solution, _gains=solution.gains * 1.1)))
    assert [page.result_of(name) for name in ("Steady state", "Simulation", "pymdptoolbox")] == ["disagrees"] * 3
    assert page.text.index("Warning") < page.text.index("The action to take")


def test_warns_of_a_cut_off_and_of_an_unfinished_solve():
    with pytest.raises(mk.ConvergenceError) as stop:
        mk.solve(gallery.admission_control(buffer=3), method="relative_value_iteration", max_iterations=2)
    page = Page(report(stop.value.result))
    assert "jobs is at its cut-off of 3" in page.text
    assert page.result_of("Error bound") == "loose"


def test_text_stays_text_and_nothing_is_loaded():
    names = ["<script>alert(1)</script>", '"><img src=x>', "$\\bad$"]
    rewards = {names[0]: np.eye(3), names[1]: np.ones(3)}
    model = mk.MDP.from_arrays(np.full((3, 3, 3), 1 / 3), rewards, states={"<b>": names}, actions=names)
    source = report(mk.solve(model), title="</title><i>")
    page = Page(source)
    assert not {"script", "b", "i"} & set(page.tags)
    assert source.count("</title>") == 1
    assert f"When <b> is {names[1]}: {names[1]}." in page.words
    assert len(page.links) == page.tags.count("figure") >= 4
    for link in page.links:
        head, image = link.split(",")
        assert head == "data:image/svg+xml;base64"
        assert names[0] in [node.text for node in ElementTree.fromstring(base64.b64decode(image)).iter()]


@pytest.mark.parametrize(
    ("criterion", "headline"),
    [
        (mk.Discounted(0.5), "earns between 0 and 1.33333 in expectation, discounted by 0.5 a step"),
        (mk.FiniteHorizon(2), "earns between 0 and 1.5 in expectation over 2 periods"),
        (mk.Total(), "earns between 0 and 2 in expectation, all told"),
    ],
)
def test_other_criteria(criterion, headline):
    assert headline in Page(report(mk.solve(mk.MDP.from_arrays([[[0.5, 0.5], [0, 1]]], [1, 0]), criterion))).words[1]


def test_a_gain_that_depends_on_the_start():
    page = Page(report(mk.solve(mk.MDP.from_arrays([np.eye(2)], [1, 0], sense="min"))))
    assert page.words[1] == "The best policy costs between 0 and 1 per step in the long run, depending on the start."
    assert "2 closed classes" in page.text


def test_a_variable_without_a_mean():
    model = mk.MDP.from_arrays([np.full((2, 2), 0.5)], [1, 0], states={"limit": [3, np.inf]})
    assert Page(report(mk.solve(model))).result_of("Simulation") == "agrees"


def test_rules_in_words():
    assert policy_in_words(mk.solve(gallery.inventory(capacity=45, backlog_limit=5))) == [
        "When stock is from -5 to 6: choose the order that brings stock to 40.",
        "When stock is from 7 to 45: order = 0.",
    ]
    fleet = policy_in_words(mk.solve(rental.build_model(rental.EXAMPLE.replace(batch_size=5))))
    assert fleet[-1] == "When expanded is 1 and stock is from 6 to 35: return."
    server = mk.evaluate(gallery.priority_scheduling(buffer=9), lambda s: 1 + (s.class1 == 0))
    assert policy_in_words(server)[2] == "In 10 of the 100 states, only where class1 is 0: serve = 2."


@pytest.mark.parametrize(
    ("changes", "decision"),
    [
        ({}, "Hire 5 items when the stock runs out. Hand back the 5 items when the stock reaches 6."),
        ({"batch_size": 20}, "Never expand"),
    ],
)
def test_a_rental_plan(changes, decision):
    page = Page(report(rental.best_plan(rental.EXAMPLE.replace(**changes)), title="North depot"))
    assert page.words[0] == "North depot"
    assert " ".join(page.words[1:]).startswith(decision)
    assert page.result_of("Simulation") == page.result_of("pymdptoolbox") == "agrees"
    assert page.result_of("outside_rent") == "30"
    assert "Warning" not in page.text


def test_other_things_are_refused():
    with pytest.raises(mk.ModelError, match="needs a Solution or a rental Plan, not MDP"):
        report(gallery.forest())


def test_importing_the_package_loads_no_matplotlib():
    code = "import sys, mdpkit.plot, mdpkit.gallery; sys.exit('matplotlib' in sys.modules or 'pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
