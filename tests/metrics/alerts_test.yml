# For `promtool test rules`. In each case the stream "bad" has the fault, and "fine" has too little of it.
rule_files: [../../metrics/dashboard/alerts.yml]
evaluation_interval: 15s

tests:
  - interval: 15s
    input_series:
      - {series: 'up{job="mendcast", instance="bad:9464"}', values: 1x4 0x40}
      - {series: 'up{job="mendcast", instance="fine:9464"}', values: 1x37 0x2 1x4}
      - {series: 'mendcast_stream_up{stream="bad"}', values: 1x4 0x40}
      - {series: 'mendcast_stream_up{stream="fine"}', values: 1x37 0x2 1x4}
    alert_rule_test:
      - {eval_time: 1m, alertname: MendcastDown}
      - eval_time: 10m
        alertname: MendcastDown
        exp_alerts:
          - exp_labels: {job: mendcast, instance: "bad:9464", severity: critical, suspect: proxy}
            exp_annotations: {summary: "bad:9464 does not answer; check that the proxy runs with --http."}
      - eval_time: 10m
        alertname: MendcastNoVideo
        exp_alerts:
          - exp_labels: {stream: bad, severity: critical, suspect: source}
            exp_annotations: {summary: "bad gives no frames; the proxy's log and page say why."}

  - interval: 15s
    input_series:
      - {series: 'mendcast_packets_expected_total{stream="bad"}', values: 0+1000x44}
      - {series: 'mendcast_packets_lost_total{stream="bad", cause="network"}', values: 0+50x44}
      - {series: 'mendcast_packets_late_total{stream="bad"}', values: 0+10x44}
      - {series: 'mendcast_packets_expected_total{stream="fine"}', values: 0+1000x44}
      - {series: 'mendcast_packets_lost_total{stream="fine", cause="network"}', values: 0+10x44}
      - {series: 'mendcast_packets_lost_total{stream="fine", cause="simulated"}', values: 0+100x44}
      - {series: 'mendcast_packets_late_total{stream="fine"}', values: 0+10x44}
      - {series: 'mendcast_packets_healed_total{stream="fine"}', values: 0+9x44}
      - {series: 'mendcast_packets_healed_total{stream="bad"}', values: 0+1x44}
    alert_rule_test:
      - {eval_time: 4m, alertname: MendcastPacketLoss}
      - eval_time: 10m
        alertname: MendcastPacketLoss
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning, suspect: network}
            exp_annotations: {summary: "The network loses 5% of the packets of bad."}
      - eval_time: 10m
        alertname: MendcastLatePackets
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning, suspect: network}
            exp_annotations: {summary: "Packets of bad come too late to be used; raise heal_ms or reorder_ms."}

  - interval: 15s
    input_series:
      - {series: 'mendcast_packets_lost_total{stream="bad", cause="kernel"}', values: 0+3x44}
      - {series: 'mendcast_packets_lost_total{stream="bad", cause="overload"}', values: 0x44}
      - {series: 'mendcast_units_rejected_total{stream="bad", reason="overload"}', values: 0x44}
      - {series: 'mendcast_pictures_dropped_total{stream="bad", reason="overload"}', values: 0+2x44}
      - {series: 'mendcast_output_frames_dropped_total{stream="bad", reason="slow"}', values: 0+100x44}
      - {series: 'mendcast_packets_lost_total{stream="fine", cause="kernel"}', values: 0x30 500x13}
      - {series: 'mendcast_packets_lost_total{stream="fine", cause="overload"}', values: 0x30 500x13}
      - {series: 'mendcast_units_rejected_total{stream="fine", reason="overload"}', values: 0x44}
      - {series: 'mendcast_pictures_dropped_total{stream="fine", reason="overload"}', values: 0x44}
      - {series: 'mendcast_output_frames_dropped_total{stream="fine", reason="closed"}', values: 0+100x44}
    alert_rule_test:
      - eval_time: 10m
        alertname: MendcastSocketOverflow
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning, suspect: proxy}
            exp_annotations: {summary: "The socket of bad overflows; raise net.core.rmem_max, or add cores."}
      - eval_time: 10m
        alertname: MendcastOverloaded
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning, suspect: proxy}
            exp_annotations: {summary: "The proxy cannot keep up with bad; add cores or shards."}
      - eval_time: 10m
        alertname: MendcastSlowPlayer
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning, suspect: player}
            exp_annotations: {summary: "An output of bad does not take its frames; check the player and the way to it."}
