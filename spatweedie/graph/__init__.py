"""Areas and who neighbours whom. Knows nothing of models."""

from spatweedie.graph.graph import Graph

__all__ = ["Graph"]
