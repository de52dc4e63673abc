"""How long a chain takes to come to some states, as text and as a record."""

from typing import Any

from mdpkit.chains import MarkovChain
from mdpkit.cli import terminal
from mdpkit.cli.delivery import Answer
from mdpkit.cli.solutions import show_first_rows, variables_of
from mdpkit.cli.sources import describe
from mdpkit.cli.states import state_text, states_of
from mdpkit.cores import core


def hitting_answer(source: str, chain: MarkovChain, option: str, text: str, start: int | None) -> Answer:
    """`text` is what was typed after the flag `option`."""
    target = states_of(chain.states, option, text)
    times = chain.hitting_times(target)
    chances = chain.hitting_probabilities(target)
    table = core(chain.states).frame({"hitting_time": times, "probability": chances})

    def show() -> None:
        unit = "time" if chain.time == "continuous" else "number of steps"
        terminal.say(f"Mean {unit} until {text}, and the probability of ever coming there", bold=True)
        if start is not None:
            terminal.say(f"Starting from {state_text(chain.states, start)}: {times[start]:.10g}")
        show_first_rows(table, chain.states)
        if (chances < 1).any():
            terminal.say("The mean is infinite where the chain may never come there.")

    def record() -> dict[str, Any]:
        return describe(source, chain) | {
            "target": text,
            "start": variables_of(chain.states, start),
            "value": None if start is None else times[start],
            "hitting_times": table,
            "error": None,
        }

    return Answer(show=show, record=record, table=lambda: table, stored=chain)
