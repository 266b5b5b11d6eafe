# The `suspect` label says where to look: the source, the network, the proxy or the player.
groups:
  - name: mendcast
    rules:
      - alert: MendcastDown
        expr: up{job="mendcast"} == 0
        for: 1m
        labels: {severity: critical, suspect: proxy}
        annotations:
          summary: "{{ $labels.instance }} does not answer; check that the proxy runs with --http."

      - alert: MendcastNoVideo
        expr: max by (stream) (mendcast_stream_up) == 0
        for: 1m
        labels: {severity: critical, suspect: source}
        annotations:
          summary: "{{ $labels.stream }} gives no frames; the proxy's log and page say why."

      - alert: MendcastPacketLoss
        expr: >
          sum by (stream) (rate(mendcast_packets_lost_total{cause="network"}[2m]))
          / sum by (stream) (rate(mendcast_packets_expected_total[2m])) > 0.02
        for: 5m
        labels: {severity: warning, suspect: network}
        annotations:
          summary: "The network loses {{ $value | humanizePercentage }} of the packets of {{ $labels.stream }}."

      - alert: MendcastLatePackets
        expr: >
          sum by (stream) (rate(mendcast_packets_late_total[2m]) - rate(mendcast_packets_healed_total[2m]))
          / sum by (stream) (rate(mendcast_packets_expected_total[2m])) > 0.005
        for: 5m
        labels: {severity: warning, suspect: network}
        annotations:
          summary: "Packets of {{ $labels.stream }} come too late to be used; raise heal_ms or reorder_ms."

      - alert: MendcastSocketOverflow
        expr: sum by (stream) (rate(mendcast_packets_lost_total{cause="kernel"}[1m])) > 0
        for: 5m
        labels: {severity: warning, suspect: proxy}
        annotations:
          summary: "The socket of {{ $labels.stream }} overflows; raise net.core.rmem_max, or add cores."

      - alert: MendcastOverloaded
        expr: >
          sum by (stream) (rate(mendcast_pictures_dropped_total{reason="overload"}[1m]))
          + sum by (stream) (rate(mendcast_units_rejected_total{reason="overload"}[1m]))
          + sum by (stream) (rate(mendcast_packets_lost_total{cause="overload"}[1m])) > 0
        for: 5m
        labels: {severity: warning, suspect: proxy}
        annotations:
          summary: "The proxy cannot keep up with {{ $labels.stream }}; add cores or shards."

      - alert: MendcastSlowPlayer
        expr: sum by (stream) (rate(mendcast_output_frames_dropped_total{reason=~"slow|unreachable"}[1m])) > 0.5
        for: 5m
        labels: {severity: warning, suspect: player}
        annotations:
          summary: "An output of {{ $labels.stream }} does not take its frames; check the player and the way to it."
