"""mendcast's latency, CPU time, start-up time and memory, beside ffmpeg's and GStreamer's. Linux only."""
