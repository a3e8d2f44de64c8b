"""The likelihood where hazards depend on times of entry that nobody saw."""
