"""The shape that the three phases of a run share. A phase says what to send; the agent sees that it arrives."""

from typing import Any, ClassVar, Protocol

from edge_runtime.coordination.messages import Down, Up
from edge_runtime.coordination.outcome import Agreed


class Phase(Protocol):
    """`Any` stands for the phase's own UP or DOWN message, or for what `read` made of one."""

    UP: ClassVar[type]
    DOWN: ClassVar[type]

    def read(self, message: Any) -> Any:
        """Unpack a neighbour's message, or raise BadMessage, before anything is changed by it."""

    def gather(self, sweep: int, children: dict[str, Any]) -> Up:
        """Every child has been heard: speak for the subtree."""

    def decide(self, own: Any) -> Down:
        """At the leading node, turn its own UP into the DOWN that a parent would have sent."""

    def scatter(self, received: Any) -> tuple[dict[str, Down], "Phase | Agreed"]:
        """Act on the parent's word. Return what to tell each child, and what comes next."""
