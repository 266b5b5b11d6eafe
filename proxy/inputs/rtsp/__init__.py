"""An RTSP 1.0 client (RFC 2326) that hands over the raw RTP of one video stream, gaps included."""
