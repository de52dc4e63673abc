import mdpkit as mk


def test_labels_stay_text():
    chain = mk.MarkovChain([[0.5, 0.5]] * 2, states=["<b>", "x"], rewards={"<i>\x1b[2J": [1, 0]})
    steady = chain.steady_state()
    assert "\x1b" not in repr(steady) and r"<i>\x1b[2J: 0.5" in repr(steady)
    page = steady._repr_html_()
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page
