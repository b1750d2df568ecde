"""After a partition's leader fails, a producer may hold ticks for as long as its own timeouts run."""

from collections.abc import Set
from dataclasses import dataclass, field

from connectors.kafka.consume.doubts import Doubt


@dataclass
class Failover:
    deadline: int
    """When, on the monotonic clock, every producer has delivered or given up."""
    offset: int
    """Where the partition ended when it was found again. A symbol with a tick from here on is getting through."""
    busy: bool
    """Whether ticks were coming when it failed."""
    heard: set[str] = field(default_factory=set)

    def doubt(self, name: str, symbols: Set[str], since: int) -> Doubt | None:
        """About those of the partition's symbols that have not come through yet."""
        unheard = tuple(sorted(symbols - self.heard))
        return Doubt(f"ticks may be held up by a failover of {name}", unheard, since) if unheard else None
