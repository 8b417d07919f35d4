"""Nowcasting: what the latest counts will come to, by how earlier ones were revised.

It knows nothing of files, dates or forecasts. docs/nowcast.md has the equations.
"""

from .model import Nowcast, estimate_nowcast, nowcast_from_shares

__all__ = ["Nowcast", "estimate_nowcast", "nowcast_from_shares"]
