"""Where datagrams come from: sockets, captures, files, SDP and RTSP."""
