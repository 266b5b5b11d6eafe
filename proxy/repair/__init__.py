"""The worker's loop: from coded units to repaired frames in display order. Without I/O."""
