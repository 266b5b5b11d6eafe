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
        # A stream in one of these states is not up either, but has an alert of its own.
        expr: max by (instance, stream) (mendcast_stream_up or mendcast_stream_state{state=~"damaged|frozen|overloaded"}) == 0
        for: 1m
        labels: {severity: critical, suspect: source}
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} gives no frames; the proxy's log and page say why."

      - alert: MendcastFrozenVideo
        expr: sum by (instance, stream) (rate(mendcast_frozen_seconds_total[1m])) > 0.25
        for: 2m
        labels: {severity: critical, suspect: network}
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} stands still {{ $value | humanizePercentage }} of the time."

      - alert: MendcastDamagedVideo
        expr: >
          sum by (instance, stream) (rate(mendcast_frames_total{state=~"concealed|lost|inherited"}[1m]))
          / sum by (instance, stream) (rate(mendcast_frames_total[1m])) > 0.5
        for: 2m
        labels: {severity: warning, suspect: network}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the frames of {{ $labels.stream }} on {{ $labels.instance }} are not exact."

      - alert: MendcastPacketLoss
        expr: >
          sum by (instance, stream) (rate(mendcast_packets_lost_total{cause="network"}[2m]))
          / sum by (instance, stream) (rate(mendcast_packets_expected_total[2m])) > 0.02
        for: 5m
        labels: {severity: warning, suspect: network}
        annotations:
          summary: "The network loses {{ $value | humanizePercentage }} of the packets of {{ $labels.stream }} on {{ $labels.instance }}."

      - alert: MendcastLatePackets
        expr: >
          sum by (instance, stream) (rate(mendcast_packets_late_total[2m]) - rate(mendcast_packets_healed_total[2m]))
          / sum by (instance, stream) (rate(mendcast_packets_expected_total[2m])) > 0.005
        for: 5m
        labels: {severity: warning, suspect: network}
        annotations:
          summary: "Packets of {{ $labels.stream }} on {{ $labels.instance }} come too late to be used; raise heal_ms or reorder_ms."

      - alert: MendcastSocketOverflow
        expr: sum by (instance, stream) (rate(mendcast_packets_lost_total{cause="kernel"}[1m])) > 0
        for: 5m
        labels: {severity: warning, suspect: proxy}
        annotations:
          summary: "The socket of {{ $labels.stream }} on {{ $labels.instance }} overflows; raise net.core.rmem_max, or add cores."

      - alert: MendcastOverloaded
        expr: >
          sum by (instance, stream) (rate(mendcast_pictures_dropped_total{reason="overload"}[1m]))
          + sum by (instance, stream) (rate(mendcast_units_rejected_total{reason="overload"}[1m]))
          + sum by (instance, stream) (rate(mendcast_packets_lost_total{cause="overload"}[1m])) > 0
        for: 5m
        labels: {severity: warning, suspect: proxy}
        annotations:
          summary: "The proxy cannot keep up with {{ $labels.stream }} on {{ $labels.instance }}; add cores or shards."

      - alert: MendcastSlowPlayer
        expr: sum by (instance, stream) (rate(mendcast_output_frames_dropped_total{reason=~"slow|unreachable"}[1m])) > 0.5
        for: 5m
        labels: {severity: warning, suspect: player}
        annotations:
          summary: "An output of {{ $labels.stream }} on {{ $labels.instance }} does not take its frames; check the player and the way to it."
