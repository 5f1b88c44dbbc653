"""Generated apps of any size, in the shapes that strain a layout."""

import random

SCOPES = ("application", "transient")


def wide(size):
    """One bean that all others need."""
    return [[], *([0] for _ in range(size - 1))]


def fan(size):
    """One bean that needs all others."""
    return [*([] for _ in range(size - 1)), list(range(size - 1))]


def chain(size):
    return [[], *([at] for at in range(size - 1))]


def loners(size):
    return [[] for _ in range(size)]


def tree(size):
    return [[child for child in range(3 * at + 1, 3 * at + 4) if child < size] for at in range(size)]


def tangle(size):
    chance = random.Random(1)
    return [chance.sample(range(at), min(at, chance.randint(1, 3))) for at in range(size)]


def modules(size):
    """Groups of 20 that keep to themselves, but for a few beans that are shared."""
    chance = random.Random(2)
    return [
        chance.sample(range(at - at % 20, at), min(at % 20, chance.randint(1, 2)))
        + [chance.randrange(4)] * (at >= 20 and at % 20 < 2)
        for at in range(size)
    ]


def write_app(project, needs, lazy=()):
    """`needs` lists the numbers of the beans that each is given; `lazy` has pairs of them."""
    code, beans = (
        ["from __future__ import annotations", "from scoutdi import Lazy"],
        ["name: generated", "beans:"],
    )
    for at, needed in enumerate(needs):
        parameters = [f"part{each}: Part{each}" for each in needed]
        parameters += [f"later{each}: Lazy[Part{each}]" for holder, each in lazy if holder == at]
        code.append(f"class Part{at}:\n    def __init__({', '.join(['self', *parameters])}): ...")
        beans.append(f"  part_{at}: {{class: 'parts:Part{at}', scope: {SCOPES[at % 3 == 2]}}}")
    project.write("parts.py", "\n".join(code))
    project.write("app.yaml", "\n".join(beans))
