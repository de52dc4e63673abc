import warnings

import pytest

import mdpkit as mk

ADD = "\nfor number, rule in enumerate(rules): model.flow(str(number), rule)"
LATE = [
    "rules = [lambda s: d for d in range(3)]" + ADD,
    "rules = list(lambda s: d for d in range(3))" + ADD,
    "rules = {d: lambda s: d for d in range(3)}.values()" + ADD,
    "rules = [lambda s, i=i: i * d for i in range(2) for d in range(3) if d]" + ADD,
    "rules = sum([[lambda s, i=i: i * d for i in range(2)] for d in range(3)], [])" + ADD,
    "rules = []\nfor d in range(3): rules.append(lambda s: d)" + ADD,
    "rules = []\nfor i in range(3):\n d = 2 * i\n def rule(s): return d\n rules.append(rule)" + ADD,
    "def make(): return [lambda s: d for d in range(3)]\nrules = make()" + ADD,
    "class Shop:\n def make(self): return [lambda s: d for d in range(3)]\nrules = Shop().make()" + ADD,
    "parts = [lambda s: d for d in range(3)]\nmodel.flow('all', lambda s: sum(part(s) for part in parts))",
    "model.step('draws', draw={f'w{d}': lambda s: {d: 1} for d in range(3)})",
    "[model.flow(str(d), lambda s: d) for d in range(3)]",
]
SOUND = [
    "rules = [lambda s, d=d: d for d in range(3)]" + ADD,
    "price = 2\nrules = [lambda s, d=d: price * d for d in range(3)]" + ADD,
    "price = 2\nrules = [lambda s: price for d in range(3)]" + ADD,
    "def make(d): return lambda s: d\nrules = [make(d) for d in range(3)]" + ADD,
    "rules = [(lambda d: lambda s: d)(d) for d in range(3)]" + ADD,
    "rules = [lambda s: d for d in [1]] * 2" + ADD,
    "for i, d in enumerate([1, 1]): model.flow(str(i), lambda s: d)",
    "for d in range(3): pass\nrules = [lambda s: d for i in range(3)]" + ADD,
    "for d in (1, 2):\n for i in range(3): model.flow(f'{d}{i}', lambda s: d)\n model.build()",
    "for d in (1, 2):\n for rule in [lambda s: d > 0 for i in range(3)]: model.allow(rule)\n model.build()",
]


def warnings_of(*cells, in_function=False):
    model = mk.EventModel({"x": [0]}, time="discrete")
    namespace = {"model": model}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for cell in cells:
            exec("def main():\n " + cell.replace("\n", "\n ") + "\nmain()" if in_function else cell, namespace)
        model.build()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("in_function", [False, True])
@pytest.mark.parametrize("program", LATE)
def test_rules_that_read_a_loops_variable_late_are_warned_of(program, in_function):
    (message,) = warnings_of(program, in_function=in_function)
    assert "they all see its last value" in message
    assert "d=d" in message


@pytest.mark.parametrize("in_function", [False, True])
@pytest.mark.parametrize("program", SOUND)
def test_sound_rules_are_not(program, in_function):
    assert warnings_of(program, in_function=in_function) == []


def test_rules_from_an_earlier_cell_of_a_notebook():
    assert len(warnings_of("rules = [lambda s: d for d in range(3)]", ADD)) == 1
    assert len(warnings_of("def make(): return [lambda s: d for d in range(3)]", "rules = make()", ADD)) == 1
    assert warnings_of("price = 2\nrules = [lambda s, d=d: d * price for d in range(3)]", ADD) == []
