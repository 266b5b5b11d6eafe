"""From datagrams to coded units: RTP, MPEG-TS and FEC. Synchronous, without I/O."""
