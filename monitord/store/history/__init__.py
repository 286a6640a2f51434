"""Past troubles, maps and round trips, within a retention and a size."""

from monitord.store.history.archive import Archive
from monitord.store.history.recorder import HistoryInMemory, Recorder

__all__ = ["Archive", "HistoryInMemory", "Recorder"]
