"""The built-in studies by name. Each takes a base scenario and extra allocators."""

from collections.abc import Callable, Sequence

from cellcore.config.settings import Scenario
from relaycell.studies import paper
from relaycell.studies.claims import claims
from relaycell.studies.compare import compare
from relaycell.studies.design import Study
from relaycell.studies.modes import modes
from relaycell.studies.scheduling import load, voice
from relaycell.studies.timed import latency, speed

Maker = Callable[[Scenario, Sequence[str]], Study]

# Those of `all`.
STUDIES: dict[str, Maker] = {
    "convergence": paper.convergence,
    "efficiency": paper.efficiency,
    "distance": paper.distance,
    "gain": paper.gain,
    "surface": paper.surface,
    "signalling": paper.signalling,
    "robustness": paper.robustness,
}
NAMED = STUDIES | {"compare": compare, "speed": speed, "latency": latency, "claims": claims}
NAMED |= {"load": load, "voice": voice, "modes": modes}
